// The paper's appendix A, with its misprints mended, for Dynare itself. freeze.py sets the parameters.
// States are in logs, since the risk-adjusted solution depends on that choice.
var V EV lam q rk w mc Kp reset L lc li lk ls ly lpi R target ea ed ei eg ez eo F1 F2 F3 F4
@#for k in 1:40
  P@{k}
@#endfor
  output_growth consumption_growth investment_growth inflation yield_3m yield_2y yield_10y rate_forecast_1y;
varexo a d i g z omega m pi_star;
parameters rra calvo nu b ies pi_ss rho_r eta_pi eta_y zeta growth_ cheapening alpha delta theta beta l_ss frisch g_share
  rho_a rho_d rho_i rho_g rho_pi rho_z rho_omega sigma_a sigma_d sigma_i sigma_m sigma_g sigma_pi sigma_z sigma_omega
  gam chi psi sez scale fixed;
@#include "parameters.inc"

model;
#zp = growth_ + ez;
#next_zp = growth_ + ez(+1);
#G = exp(growth_ + cheapening);
#x = exp(li - li(-1) + zp + cheapening);
#next_x = exp(li(+1) - li + next_zp + cheapening);
#used = exp(lk(-1) - zp - cheapening);
#surplus = exp(lc) - b*exp(lc(-1) - zp);
#M = beta*exp(-next_zp)*lam(+1)/lam*(-V(+1)/scale)^(-sez)*EV^(sez/(1-sez));
V = exp(ed)*((surplus^(1-gam)-1)/(1-gam) + psi*(1-L)^(1-chi)/(1-chi)) - beta*scale*EV^(1/(1-sez));
EV = (-V(+1)/scale)^(1-sez);
lam = exp(ed)*surplus^(-gam);
q*exp(ei)*(1 - nu/2*(x-G)^2 - nu*(x-G)*x) = 1 - M/exp(cheapening)*q(+1)*nu*(next_x-G)*exp(ei(+1))*next_x^2;
q = M/exp(cheapening)*(rk(+1) + q(+1)*(1-delta));
w*lam = exp(ed)*psi*(1-L)^(-chi);
1 = M*exp(R - lpi(+1));
Kp = exp(ly)*reset^(-theta) + calvo*M*exp((theta-1)*lpi(+1) + next_zp)*(reset/reset(+1))^(-theta)*Kp(+1);
Kp = theta/(theta-1)*exp(ly)*mc*reset^(-theta-1) + calvo*M*exp(theta*lpi(+1) + next_zp)*(reset/reset(+1))^(-theta-1)*Kp(+1);
1 = calvo*exp((theta-1)*lpi) + (1-calvo)*reset^(1-theta);
exp(ls + ly) = exp(ea)*used^alpha*L^(1-alpha) - fixed*exp(eo);
w = mc*exp(ea)*(1-alpha)*used^alpha*L^(-alpha);
rk = mc*exp(ea)*alpha*used^(alpha-1)*L^(1-alpha);
exp(lk) = (1-delta)*used + exp(ei + li)*(1 - nu/2*(x-G)^2);
exp(ls) = (1-calvo)*reset^(-theta) + calvo*exp(theta*lpi + ls(-1));
exp(ly) = exp(lc) + exp(li) + g_share*exp(steady_state(ly) + eg);
4*R = 4*rho_r*R(-1) + (1-rho_r)*(4*(growth_ - log(beta)) + eta_y*(ly - steady_state(ly)) + 4*lpi + eta_pi*(4*lpi - target)) + sigma_m*m;
target - 4*log(pi_ss) = rho_pi*(target(-1) - 4*log(pi_ss)) + 4*zeta*(lpi(-1) - log(pi_ss)) + sigma_pi*pi_star;
ea = rho_a*ea(-1) + sigma_a*a;
ed = rho_d*ed(-1) + sigma_d*d;
ei = rho_i*ei(-1) + sigma_i*i;
eg = rho_g*eg(-1) + sigma_g*g;
ez = rho_z*ez(-1) + sigma_z*z;
eo = rho_omega*eo(-1) + sigma_omega*omega;
P1 = exp(-R);
@#for k in 2:40
P@{k} = M*exp(-lpi(+1))*P@{k-1}(+1);
@#endfor
F1 = R(+1); F2 = F1(+1); F3 = F2(+1); F4 = F3(+1);
output_growth = 400*(ly - ly(-1) + zp);
consumption_growth = 400*(lc - lc(-1) + zp);
investment_growth = 400*log(x);
inflation = 400*lpi;
yield_3m = 400*R;
yield_2y = -50*log(P8);
yield_10y = -10*log(P40);
rate_forecast_1y = 400*F4;
end;

steady_state_model;
GG = exp(growth_ + cheapening); L = l_ss; q = 1; EV = 1; lpi = log(pi_ss); target = 4*lpi;
chi = (1/L - 1)/frisch; left = 1 - b/exp(growth_); gam = left/ies;
R = log(pi_ss/beta) + growth_; F1 = R; F2 = R; F3 = R; F4 = R;
reset = ((1-calvo*pi_ss^(theta-1))/(1-calvo))^(1/(1-theta));
ls = log((1-calvo)*reset^(-theta)/(1-calvo*pi_ss^theta));
rk = GG/beta - 1 + delta;
mc = reset*(theta-1)/theta*(1-calvo*beta*pi_ss^theta)/(1-calvo*beta*pi_ss^(theta-1));
kk = GG*L*(rk/(mc*alpha))^(-1/(1-alpha));
w = mc*(1-alpha)*(kk/(GG*L))^alpha;
yy = rk*kk/GG + w*L;
fixed = (kk/GG)^alpha*L^(1-alpha) - yy*exp(ls);
ii = (1 - (1-delta)/GG)*kk; cc = (1-g_share)*yy - ii;
lk = log(kk); ly = log(yy); li = log(ii); lc = log(cc);
lam = (cc*left)^(-gam); psi = w*lam*(1-L)^chi;
Kp = yy*reset^(-theta)/(1-calvo*beta*pi_ss^(theta-1));
V = (((cc*left)^(1-gam)-1)/(1-gam) + psi*(1-L)^(1-chi)/(1-chi))/(1-beta); scale = -V;
sez = (rra - gam/(left + gam/chi*(1-L)*w/cc))*(left - left^gam*cc^(gam-1) + w*(1-L)/cc*(1-gam)/(1-chi))/(1-gam);
@#for k in 1:40
P@{k} = exp(-@{k}*R);
@#endfor
output_growth = 400*growth_; consumption_growth = 400*growth_; investment_growth = 400*log(GG); inflation = 400*lpi;
yield_3m = 400*R; yield_2y = 400*R; yield_10y = 400*R; rate_forecast_1y = 400*R;
end;

shocks;
@#for shock in ["a", "d", "i", "g", "z", "omega", "m", "pi_star"]
var @{shock} = 1;
@#endfor
end;
