// A small New Keynesian model whose households fear long slumps. Variables are logs, and a period is a quarter.
var c n pie i value certainty a target growth inflation rate;
varexo e_a e_target e_i;
parameters alpha eta kappa phi_pi phi_n rho_i rho_a rho_target link level r_bar pi_bar g_bar;

// The aversion to risk in lifetime utility, and how inflation's level adds to its risk, play no part at first order.
alpha = 2; level = 0.2;
eta = 1; kappa = 0.05; phi_pi = 1.8; phi_n = 0.1; rho_i = 0.8; rho_a = 0.98; rho_target = 0.98; link = 0;
r_bar = 2; pi_bar = 3; g_bar = 2;

model;
  # beta = exp(-r_bar/400);
  # sdf = beta*exp(c - c(+1) - alpha*(value(+1) - certainty) - pie(+1));
  c = a + n;
  value = c - (exp((1 + eta)*n) - 1)/(1 + eta) + beta*certainty;
  1 = exp(-alpha*(value(+1) - certainty));
  [name = 'Euler']
  1 = sdf*exp(i);
  [name = 'Phillips']
  pie - target = beta*(pie(+1) - target(+1)) + kappa*(exp((1 + eta)*n) - 1);
  [name = 'Taylor']
  i = rho_i*i(-1) + (1 - rho_i)*(r_bar/400 + target + phi_pi*(pie - target) + phi_n*n) + e_i/400;
  a = rho_a*a(-1) + e_a/100;
  // With link > 0, inflation drifts up when productivity falls. The higher it is, the more it moves.
  # unrest = 1 + level*(400*target(-1) - pi_bar);
  target = rho_target*target(-1) + (1 - rho_target)*pi_bar/400 + unrest*(e_target - link*e_a)/400;
  growth = g_bar + 400*(c - c(-1));
  inflation = 400*pie;
  rate = 400*i;
end;

steady_state_model;
  c = 0; n = 0; value = 0; certainty = 0; a = 0;
  target = pi_bar/400; pie = target; i = r_bar/400 + pie;
  growth = g_bar; inflation = pi_bar; rate = r_bar + pi_bar;
end;

shocks;
  var e_a; stderr 0.5;
  var e_target; stderr 0.2;
  var e_i; stderr 0.5;
  var inflation; stderr 0.5;
end;

varobs growth inflation rate;

estimated_params;
  kappa, gamma_pdf, 0.05, 0.03;
  phi_pi, gamma_pdf, 1.8, 0.3, 1;
  rho_i, beta_pdf, 0.7, 0.15;
  rho_a, beta_pdf, 0.95, 0.03;
  link, normal_pdf, 0, 0.5;
  r_bar, gamma_pdf, 2, 0.5;
  pi_bar, normal_pdf, 3, 1;
  stderr e_a, inv_gamma_pdf, 0.5, 2;
  stderr e_target, inv_gamma_pdf, 0.2, 2;
  stderr e_i, inv_gamma_pdf, 0.5, 2;
  stderr inflation, inv_gamma_pdf, 0.5, 2;
end;

estimation(datafile='bonds_data.csv', presample=4, mh_replic=20000, mh_jscale=0.5);
