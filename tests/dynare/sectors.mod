// Every macro directive, three correlated shocks, and a parameter that the steady state computes.
@#ifndef HABIT
  @#define HABIT = 0.5
@#endif
@#define SECTORS = ["farm", "mill"] + \\
                   ["shop"]          // continued
@#define weight(i) = i/sum(1:length(SECTORS))
@#define PAIRS = [(SECTORS[i], weight(i)) for i in 1:3 when i != 0]
@#includepath "parts"
@#include "declarations.inc"

parameters beta habit scale size;
beta = 0.98;
size = 0.03;
scale = 1;
@#if HABIT > 0.9 || !("mill" in SECTORS)
  @#error "too much habit"
@#elseif HABIT > 0 && defined(SECTORS)
habit = @{HABIT};
@#else
habit = 0;
@#endif

model;
@#for s in SECTORS
  z_@{s} = rho_@{s}*z_@{s}(-1) + e_@{s};
@#endfor
c = scale*(0
@#for (s, share) in PAIRS
  + @{share}*exp(z_@{s})
@#endfor
);
price = beta*((c(+1) - habit*c)/(c - habit*c(-1)))^(-2);
end;

steady_state_model;
@#for s in SECTORS
  z_@{s} = 0;
@#endfor
target = 1.5;
scale = target/beta;
c = scale;
price = beta;
end;

shocks;
var e_farm; stderr size;
var e_mill = size^2/4;
var e_shop; stderr 0.02;
var e_farm, e_mill = 0.0002;
corr e_mill, e_shop = -0.3;
@#ifdef LINKED
corr e_farm, e_shop = 0.5;
@#endif
end;
