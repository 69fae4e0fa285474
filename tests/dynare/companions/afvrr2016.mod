// The stationary equations of the paper's appendix A.16, in levels, for Dynare itself. freeze.py sets the parameters.
@#define L = 40
var V EV lam Q rk W mc X2 reset pie s K Y C I h r xhr X la lg ld
@#for k in 1:L
  P@{k} N@{k}
@#endfor
  consumption_growth investment_growth inflation yield_3m yield_10y excess_return_10y government_share hours
  neutral_term_premium_10y;
varexo a g d;
parameters beta b h_ss phi2 rra kappa calvo rho_r beta_pi beta_y mu_ups mu_z rho_a rho_g g_share sigma_a sigma_g sigma_d
  pi_ss omega beta_xhr delta theta eta phi1 phi0 phi3 scale;
@#include "parameters.inc"

model;
#mu = mu_ups^(theta/(1-theta))*mu_z;
#twist = (EV^(1/(1-phi3))/(-V(+1)/scale))^phi3;
#M = beta*lam(+1)/lam/mu*twist;
#usual = steady_state(I)/steady_state(K)*mu_ups*mu;
#rate = I/K(-1)*mu_ups*mu;
#next_rate = I(+1)/K*mu_ups*mu;
V = exp(ld)*(((C-b*C(-1)/mu)^(1-phi2)-1)/(1-phi2) + phi0*(1-h)^(1-phi1)/(1-phi1)) - beta*scale*EV^(1/(1-phi3));
EV = (-V(+1)/scale)^(1-phi3);
lam = exp(ld)*(C-b*C(-1)/mu)^(-phi2) - b*beta*twist*exp(ld(+1))*(C(+1)-b*C/mu)^(-phi2)/mu;
Q = M/mu_ups*(rk(+1) + Q(+1)*(1 - delta - kappa/2*(next_rate-usual)^2 + kappa*(next_rate-usual)*next_rate));
exp(ld)*phi0*(1-h)^(-phi1) = lam*W;
1 = Q*(1 - kappa*(rate-usual));
1 = M*(exp(r) + omega*xhr)/pie(+1);
rk = mc*exp(la)*theta*mu_ups*mu_z^(1-theta)*K(-1)^(theta-1)*h^(1-theta);
W = mc*(1-theta)*exp(la)*mu_ups^(-theta/(1-theta))*mu_z^(-theta)*K(-1)^theta*h^(-theta);
(eta-1)/eta*X2 = Y*mc*reset^(-eta-1) + calvo*M*(reset/reset(+1))^(-eta-1)*pie(+1)^eta*(eta-1)/eta*X2(+1)*mu;
X2 = Y*reset^(-eta) + calvo*M*(reset/reset(+1))^(-eta)*pie(+1)^(eta-1)*X2(+1)*mu;
1 = (1-calvo)*reset^(1-eta) + calvo*pie^(eta-1);
r = rho_r*r(-1) + (1-rho_r)*(steady_state(r) + beta_pi*log(pie/pi_ss) + beta_y*log(Y/steady_state(Y)) + beta_xhr*(xhr-X));
X = 0.0001*xhr + 0.9999*X(+1);
exp(la)*(K(-1)*mu_ups^(-1/(1-theta))/mu_z)^theta*h^(1-theta) = Y*s;
s = (1-calvo)*reset^(-eta) + calvo*pie^eta*s(-1);
K = K(-1)/(mu_ups*mu)*(1 - delta - kappa/2*(rate-usual)^2) + I;
Y = C + I + g_share*steady_state(Y)*exp(lg);
la = rho_a*la(-1) + sigma_a*a;
lg = rho_g*lg(-1) + sigma_g*g;
ld = sigma_d*d;
P1 = exp(-r);
N1 = exp(-r);
@#for k in 2:L
P@{k} = M/pie(+1)*P@{k-1}(+1);
N@{k} = exp(-r)*N@{k-1}(+1);
@#endfor
xhr = log(P39(+1)/P40) - r;
consumption_growth = 400*log(C/C(-1)*mu);
investment_growth = 400*log(I/I(-1)*mu*mu_ups);
inflation = 400*log(pie);
yield_3m = 400*r;
yield_10y = -10*log(P40);
excess_return_10y = 400*(log(P39/P40(-1)) - r(-1));
government_share = 100*log(1 - (C+I)/Y);
hours = 100*log(h);
neutral_term_premium_10y = 10*log(N40/P40);
end;

steady_state_model;
m = mu_ups^(theta/(1-theta))*mu_z; pie = pi_ss; h = h_ss; Q = 1; EV = 1;
r = log(pie*m/beta);
rk = mu_ups*m/beta - 1 + delta;
reset = ((1-calvo*pie^(eta-1))/(1-calvo))^(1/(1-eta));
s = (1-calvo)*reset^(-eta)/(1-calvo*pie^eta);
mc = reset*(eta-1)/eta*(1-calvo*beta*pie^eta)/(1-calvo*beta*pie^(eta-1));
K = h*(rk/(mc*theta*mu_ups*mu_z^(1-theta)))^(1/(theta-1));
Y = (K/m/mu_ups)^theta*h^(1-theta)/s;
W = mc*(1-theta)*Y*s/h;
I = K*(1 - (1-delta)/m/mu_ups);
C = Y*(1-g_share) - I;
X2 = Y*reset^(-eta)/(1-calvo*beta*pie^(eta-1));
lam = (C-b*C/m)^(-phi2)*(1-b*beta/m);
phi0 = lam*W*(1-h)^phi1;
V = (((C-b*C/m)^(1-phi2)-1)/(1-phi2) + phi0*(1-h)^(1-phi1)/(1-phi1))/(1-beta);
scale = -V;
A = (1-b/m)/(1-beta*b);
phi3 = (rra - phi2/(A + phi2/phi1*W*(1-h)/C))*(A - (1-b/m)^phi2/(1-beta*b)*C^(phi2-1) + W*(1-h)/C*(1-phi2)/(1-phi1))/(1-phi2);
@#for k in 1:L
P@{k} = exp(-@{k}*r); N@{k} = P@{k};
@#endfor
consumption_growth = 400*log(m); investment_growth = 400*log(m*mu_ups); inflation = 400*log(pie);
yield_3m = 400*r; yield_10y = 400*r; government_share = 100*log(g_share); hours = 100*log(h);
end;

shocks; var a = 1; var g = 1; var d = 1; end;
