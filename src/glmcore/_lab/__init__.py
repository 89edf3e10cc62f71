"""The workbench behind `glmcore lab`. Importing this package needs the `lab` extra.

It has no statistics of its own. `session` holds the state and the actions, with the form in its `editor`;
`page` and its panels show that state and hold none, so a reload loses nothing. `worker` does the slow work.
`server` puts the page behind `guard`.
"""

from glmcore._base.optional import require

require("glmcore._formula", "lab")
require("matplotlib", "lab")
require("nicegui", "lab")
