// The appendix's sections A.6 to A.8, with constant variances, for Dynare itself. freeze.py sets the parameters.
var J D C Y N w pie R lz lg lmu Xi
@#for k in 1:40
  P@{k}
@#endfor
  output_growth consumption_growth inflation yield_3m yield_3y yield_10y;
varexo z m g markup growth_;
parameters beta gamma psi h zeta iota psi_pi psi_y rho_r pi_ss rho_z rho_g rho_markup sigma_z sigma_m sigma_g
  sigma_markup sigma_growth growth_ss phi theta alpha markup_ss g_share eta kappa;
@#include "parameters.inc"

model;
#f = 1 - eta*(1-psi)*N^(1+1/phi);
#next_f = 1 - eta*(1-psi)*N(+1)^(1+1/phi);
#Q = beta*(kappa*D^(1/(1-gamma))/J(+1))^(gamma-psi)*((C(+1)-h*C)/(C-h*C(-1)))^(-psi)*(next_f/f)^psi/Xi(+1)^gamma/pie(+1);
#gap = pie - pi_ss^(1-iota)*pie(-1)^iota;
#next_gap = pie(+1) - pi_ss^(1-iota)*pie^iota;
D = (Xi(+1)*J(+1)/kappa)^(1-gamma);
J^(1-psi) = (1-beta)*(C-h*C(-1))^(1-psi)*f^psi + beta*kappa^(1-psi)*D^((1-psi)/(1-gamma));
w = eta*psi*(1+1/phi)*(C-h*C(-1))*N^(1/phi)/f*markup_ss*exp(lmu);
1 = Q*R;
(theta-1)*Y = -zeta*gap*Y*pie + theta/alpha*w*(Y/exp(lz))^(1/alpha) + Q*pie(+1)*zeta*next_gap*Y(+1)*Xi(+1)*pie(+1);
Y = C + g_share*exp(lg) + zeta/2*gap^2*Y;
N = (Y/exp(lz))^(1/alpha);
R = (pi_ss*growth_ss^psi/beta)^(1-rho_r)*(pie/pi_ss)^psi_pi*Y^psi_y*R(-1)^rho_r*exp(sigma_m*m);
lz = rho_z*lz(-1) + sigma_z*z;
lg = rho_g*lg(-1) + sigma_g*g;
lmu = rho_markup*lmu(-1) + sigma_markup*markup;
Xi = growth_ss*exp(sigma_growth*growth_);
P1 = 1/R;
@#for k in 2:40
P@{k} = Q*P@{k-1}(+1);
@#endfor
output_growth = 400*log(Y/Y(-1)*Xi);
consumption_growth = 400*log(C/C(-1)*Xi);
inflation = 400*log(pie);
yield_3m = 400*log(R);
yield_3y = -400/12*log(P12);
yield_10y = -10*log(P40);
end;

steady_state_model;
Y = 1; N = 1; C = 1 - g_share; pie = pi_ss; Xi = growth_ss; R = pie*Xi^psi/beta; w = alpha*(theta-1)/theta;
eta = 1/(psi*(1+1/phi)*C*(1-h)*markup_ss/w + 1 - psi);
J = ((1-beta)*(C*(1-h))^(1-psi)*(1-eta*(1-psi))^psi/(1-beta*Xi^(1-psi)))^(1/(1-psi));
kappa = J*Xi; D = 1;
@#for k in 1:40
P@{k} = R^(-@{k});
@#endfor
output_growth = 400*log(Xi); consumption_growth = 400*log(Xi); inflation = 400*log(pie);
yield_3m = 400*log(R); yield_3y = yield_3m; yield_10y = yield_3m;
end;

shocks; var z = 1; var m = 1; var g = 1; var markup = 1; var growth_ = 1; end;
