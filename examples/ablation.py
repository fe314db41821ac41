"""The default search with one ingredient switched off, for `madssearch bench`. See docs/benchmarks.md.

The switches are internal, and may change in any release.
"""

from madssearch import AutoSearch
from madssearch.searches.trust_region.fit import Recipe


def without(ingredient):
    return type(f"no_{ingredient}", (AutoSearch,), {"_recipe": Recipe(**{ingredient: False})})()


no_model_choice = without("model_choice")
no_transforms = without("transforms")
no_logarithms = without("logarithms")
no_ellipsoid = without("ellipsoid")
no_margins = without("margins")
no_fences = without("fences")
no_frame_follows = without("frame_follows")
no_fallbacks = without("fallbacks")
no_scout = without("scout")
