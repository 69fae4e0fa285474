// Two gaps, and a level that drifts if UNIT_ROOT is set. The cases in freeze.py add an estimation to it.
var gap rate y r;
varexo e u;
parameters rho phi drift level;
rho = 0.6; phi = 0.4; drift = 0.02; level = 0;

model;
gap = rho*gap(-1) - 0.2*rate(-1) + 0.1*gap(+1) + e;
rate = 0.5*rate(-1) + phi*gap + u;
@#ifdef UNIT_ROOT
y = y(-1) + gap;
@#else
y = level + gap;
@#endif
r = level + rate;
end;

steady_state_model; gap = 0; rate = 0; y = level; r = level; end;
shocks; var e; stderr 0.5; var u; stderr 0.3; end;
varobs y r;
estimated_params;
rho, beta_pdf, 0.5, 0.2;
phi, 0.7, normal_pdf, 0.5, 0.2;
stderr e, inv_gamma_pdf, 0.4, inf;
end;
