// A New Keynesian model with three failures of identification.
// The slope is a product. `weight` scales both sides of an equation. And with these shocks the output gap and
// inflation move in step, so the four numbers of the policy rule cannot be told apart.
var y pie r g z pie_obs;
varexo e_r e_g e_z;
parameters tau beta stickiness elasticity psi_pi psi_y rho_r rho_g rho_z target weight;
tau = 2; beta = 0.99; stickiness = 0.4; elasticity = 0.8; psi_pi = 1.5; psi_y = 0.125;
rho_r = 0.75; rho_g = 0.95; rho_z = 0.9; target = 0.5; weight = 3;

model(linear);
y = y(+1) + g - g(+1) - (r - pie(+1) - z(+1))/tau;
weight*pie = weight*(beta*pie(+1) + stickiness*elasticity*(y - g));
r = rho_r*r(-1) + (1 - rho_r)*(psi_pi*pie + psi_y*(y - g)) + e_r;
g = rho_g*g(-1) + e_g;
z = rho_z*z(-1) + e_z;
pie_obs = target + pie;
end;

steady_state_model;
y = 0; pie = 0; r = 0; g = 0; z = 0; pie_obs = target;
end;

shocks;
var e_r; stderr 0.2;
var e_g; stderr 0.6;
var e_z; stderr 0.3;
end;

varobs y r pie_obs;

estimated_params;
stderr e_r, 0.2, gamma_pdf, 0.2, 0.05;
stderr e_g, 0.6, gamma_pdf, 0.6, 0.1;
stderr e_z, 0.3, gamma_pdf, 0.3, 0.1;
tau, 2, gamma_pdf, 2, 0.5;
stickiness, 0.4, gamma_pdf, 0.4, 0.1;
elasticity, 0.8, gamma_pdf, 0.8, 0.2;
psi_pi, 1.5, gamma_pdf, 1.5, 0.25;
psi_y, 0.125, gamma_pdf, 0.125, 0.05;
rho_r, 0.75, beta_pdf, 0.75, 0.1;
rho_g, 0.95, beta_pdf, 0.95, 0.02;
rho_z, 0.9, beta_pdf, 0.9, 0.05;
target, 0.5, normal_pdf, 0.5, 0.2;
weight, 3, gamma_pdf, 3, 1;
end;
