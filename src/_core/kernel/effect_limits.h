/* How many effects a fit can absorb. The kernel's loops keep a pointer for each on the stack. */
#ifndef GLMCORE_EFFECT_LIMITS_H
#define GLMCORE_EFFECT_LIMITS_H

enum { MOST_EFFECTS = 16 };

#endif
