var c price;
@#for i in 1:length(SECTORS)
var z_@{SECTORS[i]};
varexo e_@{SECTORS[i]};
parameters rho_@{SECTORS[i]};
rho_@{SECTORS[i]} = @{0.9 - i/10};
@#endfor
