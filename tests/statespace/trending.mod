// A price level and potential output wander. Output, prices and the interest rate are observed, two with errors.
var x pie i p a y g;
varexo e_x e_pie e_a;
parameters kappa phi rho;
kappa = 0.2; phi = 1.6; rho = 0.6;
model;
x = 0.5*x(+1) + 0.4*x(-1) - 0.3*(i - pie(+1)) + g + e_x;
pie = 0.9*pie(+1) + kappa*x + e_pie;
i = 0.5*i(-1) + 0.5*phi*pie;
p = p(-1) + pie;
g = rho*g(-1) + e_a;
a = a(-1) + g;
y = a + x + kappa*p;
end;
shocks;
var e_x; stderr 0.5; var e_pie; stderr 0.3; var e_a; stderr 0.2;
var y; stderr 0.1; var i; stderr 0.2; corr y, i = 0.4;
end;
varobs y p i;
