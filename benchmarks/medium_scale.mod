// A nonlinear New Keynesian model of the size of Smets and Wouters's: habit, capital with adjustment and
// utilisation costs, sticky and indexed prices and wages, and a flexible twin for the output gap.
// The steady state is found numerically, which is the slower case. The numbers are illustrative.
@#define ECONOMIES = ["", "_f"]
@#define PROCESSES = ["a", "b", "g", "v", "m", "up", "uw"]
@#define OBSERVED = ["dy", "dc", "di", "dw", "hours", "inflation", "rate"]

@#for e in ECONOMIES
var y@{e} c@{e} i@{e} k@{e} n@{e} w@{e} rk@{e} q@{e} u@{e} lam@{e} mc@{e};
@#endfor
var p pw r r_f;
@#for x in PROCESSES
var @{x};
varexo e_@{x};
parameters rho_@{x};
rho_@{x} = 0.7;
@#endfor
@#for x in OBSERVED
var @{x};
@#endfor

parameters alpha beta delta h sigma nu adjust use eta eta_w phi phi_w iota iota_w
           smooth r_p r_y r_dy theta_p theta_w share target trend;
alpha = 0.3; beta = 0.995; delta = 0.025; h = 0.7; sigma = 1.4; nu = 2; adjust = 5; use = 0.6;
eta = 8; eta_w = 5; phi = 90; phi_w = 150; iota = 0.3; iota_w = 0.5;
smooth = 0.8; r_p = 1.9; r_y = 0.1; r_dy = 0.2; theta_p = 0.4; theta_w = 0.4;
share = 0.18; target = 0.7; trend = 0.4;

model;
# rk_ss = 1/beta - 1 + delta;
@#for e in ECONOMIES
# growth@{e} = i@{e}/i@{e}(-1);
# next_growth@{e} = i@{e}(+1)/i@{e};
# discount@{e} = beta*lam@{e}(+1)/lam@{e};
lam@{e} = exp(b)*(c@{e} - h*c@{e}(-1))^(-sigma);
y@{e} = exp(a)*(u@{e}*k@{e}(-1))^alpha*n@{e}^(1 - alpha);
w@{e}*n@{e} = (1 - alpha)*mc@{e}*y@{e};
rk@{e}*u@{e}*k@{e}(-1) = alpha*mc@{e}*y@{e};
rk@{e} = rk_ss*exp(use*(u@{e} - 1));
k@{e} = (1 - delta)*k@{e}(-1) + exp(v)*i@{e}*(1 - adjust/2*(growth@{e} - 1)^2);
q@{e} = discount@{e}*(rk@{e}(+1)*u@{e}(+1) - (rk@{e}(+1) - rk_ss)/use + (1 - delta)*q@{e}(+1));
1 = q@{e}*exp(v)*(1 - adjust/2*(growth@{e} - 1)^2 - adjust*(growth@{e} - 1)*growth@{e})
    + discount@{e}*q@{e}(+1)*exp(v(+1))*adjust*(next_growth@{e} - 1)*next_growth@{e}^2;
y@{e} = c@{e} + i@{e} + share*STEADY_STATE(y@{e})*exp(g) + (rk@{e} - rk_ss)/use*k@{e}(-1);
@#endfor

// Flexible prices and wages
mc_f = (eta - 1)/eta;
w_f = eta_w/(eta_w - 1)*exp(b)*n_f^nu/lam_f;
1 = discount_f*exp(r_f);

// Sticky ones, with p, pw and r as log deviations from the inflation target
1 = discount*exp(r - p(+1));
pw = p + log(w/w(-1));
phi*(p - iota*p(-1)) = eta*mc - (eta - 1) + phi*up + phi*discount*y(+1)/y*(p(+1) - iota*p);
phi_w*(pw - iota_w*p(-1)) = eta_w*exp(b)*n^nu/(lam*w) - (eta_w - 1) + phi_w*uw
                            + phi_w*discount*(pw(+1) - iota_w*p);
r = smooth*r(-1) + (1 - smooth)*(r_p*p + r_y*log(y/y_f) - log(beta)) + r_dy*diff(log(y/y_f)) + m;

@#for x in PROCESSES - ["up", "uw"]
@{x} = rho_@{x}*@{x}(-1) + e_@{x};
@#endfor
up = rho_up*up(-1) + e_up - theta_p*e_up(-1);
uw = rho_uw*uw(-1) + e_uw - theta_w*e_uw(-1);

@#for x in ["y", "c", "i", "w"]
d@{x} = trend + 100*log(@{x}/@{x}(-1));
@#endfor
hours = 100*log(n/STEADY_STATE(n));
inflation = target + 100*p;
rate = target + 100*r;
end;

initval;
@#for e in ECONOMIES
y@{e} = 2.5; c@{e} = 1.5; i@{e} = 0.5; k@{e} = 20; n@{e} = 1; w@{e} = 1.5;
rk@{e} = 0.03; q@{e} = 1; u@{e} = 1; lam@{e} = 2; mc@{e} = 0.9;
@#endfor
end;

varobs dy dc di dw hours inflation rate;

estimated_params;
@#for x in PROCESSES
stderr e_@{x}, inv_gamma_pdf, 0.004, 0.02;
rho_@{x}, beta_pdf, 0.6, 0.2;
@#endfor
@#for x in ["h", "iota", "iota_w", "smooth", "theta_p", "theta_w"]
@{x}, beta_pdf, 0.5, 0.15;
@#endfor
@#for x in ["sigma", "nu", "adjust", "use", "eta", "phi", "phi_w", "r_p", "r_y", "r_dy", "target", "trend"]
@{x}, gamma_pdf, @{x}, @{x}/4;
@#endfor
alpha, normal_pdf, 0.3, 0.05;
beta, beta_pdf, 0.995, 0.002;
end;
