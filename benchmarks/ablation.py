"""The default search with one ingredient switched off, for `madssearch bench`. See docs/benchmarks.md.

The switches are internal, and may change in any release.
"""

from functools import partial

from madssearch import AutoSearch
from madssearch.searches.trust_region.options import TrustRegionOptions, quadratic_model, reml_model


def without(ingredient, model=None):
    return type(
        f"no_{ingredient}",
        (AutoSearch,),
        {"_options": TrustRegionOptions(model) if model else TrustRegionOptions(**{ingredient: False})},
    )()


no_model_choice = without("model_choice", quadratic_model)
no_structure = without("structure", reml_model)
no_transforms = without("transforms", partial(reml_model, transforms=False))
no_logarithms = without("logarithms")
no_ellipsoid = without("ellipsoid")
no_planes = without("planes")
no_frame_follows = without("frame_follows")
no_pieces = without("pieces")
no_fallbacks = without("fallbacks")
no_forests = without("forests")
