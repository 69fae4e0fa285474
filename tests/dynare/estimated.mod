// The three-equation New Keynesian model, with every prior shape and a measurement error.
var x pie i g u yield_1y;
varexo e_g e_u e_i;
parameters beta sigma theta phi_pi phi_x rho_i rho_g rho_u spread;
beta = 0.99; sigma = 1.5; theta = 0.7; phi_pi = 1.6; phi_x = 0.2;
rho_i = 0.6; rho_g = 0.8; rho_u = 0.3; spread = 0.5;

model(linear);
# kappa = (1 - theta)*(1 - beta*theta)/theta;
x = x(+1) - (i - pie(+1))/sigma + g;
pie = beta*pie(+1) + kappa*x + u;
i = rho_i*i(-1) + (1 - rho_i)*(phi_pi*pie + phi_x*x) + e_i;
g = rho_g*g(-1) + e_g;
u = rho_u*u(-1) + e_u;
yield_1y = spread + (i + i(+1) + i(+2) + i(+3))/4;
end;

shocks;
var e_g; stderr 0.3;
var e_u; stderr 0.2;
var e_i; stderr 0.25;
corr e_g, e_u = 0.2;
end;

varobs x pie i yield_1y;

shocks;
var yield_1y; stderr 0.1;
end;

estimated_params;
sigma, 1.5, 0.5, 4, NORMAL_PDF, 1.4, 0.4;
theta, 0.7, beta_pdf, 0.65, 0.1;
phi_pi, 1.6, gamma_pdf, 1.5, 0.25, 1;
phi_x, 0.2, weibull_pdf, 0.25, 0.1;
rho_i, 0.6, uniform_pdf, , , 0, 1;
rho_g, 0.8, , , uniform_pdf, 0.5, 0.25;
rho_u, 0.3, beta_pdf, 0.2, 0.3, -1, 1, 0.5;
@#ifdef DYNARE_5
// It adds the shift to the mean, which Dynare 6 does not.
spread, 0.5, inv_gamma_pdf, 0.3, 0.2, 0.1;
@#else
spread, 0.5, inv_gamma_pdf, 0.4, 0.2, 0.1;
@#endif
stderr e_g, 0.3, inv_gamma_pdf, 0.1, 2;
stderr e_u, 0.2, inv_gamma1_pdf, 0.2, inf;
stderr e_i, 0.25, inv_gamma2_pdf, 0.3, 0.2;
stderr yield_1y, 0.1, inv_gamma2_pdf, 0.1, inf;
corr e_g, e_u, 0.2, beta_pdf, 0, 0.3, -1, 1;
end;
