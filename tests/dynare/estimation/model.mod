// Two gaps, and a level that drifts if UNIT_ROOT is set. The cases in freeze.py add an estimation to it.
var gap rate y r;
varexo e u;
parameters rho phi drift level;
rho = 0.6; phi = 0.4; drift = 0.02; level = 0;

model;
log(gap) = rho*log(gap(-1)) - 0.2*log(rate(-1)) + 0.1*log(gap(+1)) + e;
log(rate) = 0.5*log(rate(-1)) + phi*log(gap) + u;
@#ifdef UNIT_ROOT
y = y(-1) + log(gap);
@#else
y = level + log(gap);
@#endif
r = level + log(rate);
end;

steady_state_model; gap = 1; rate = 1; y = level; r = level; end;
shocks; var e; stderr 0.5; var u; stderr 0.3; end;
varobs y r;
estimated_params;
rho, beta_pdf, 0.5, 0.2;
phi, 0.7, normal_pdf, 0.5, 0.2;
stderr e, inv_gamma_pdf, 0.4, inf;
end;
