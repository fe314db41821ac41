"""The default search with one ingredient switched off, for `madssearch bench`. See docs/benchmarks.md.

The switches are internal, and may change in any release.
"""

from functools import partial

from madssearch import AutoSearch
from madssearch.searches.trust_region.recipe import Recipe, likeliest_model, quadratic_model


def without(ingredient, model=None):
    return type(
        f"no_{ingredient}",
        (AutoSearch,),
        {"_recipe": Recipe(model) if model else Recipe(**{ingredient: False})},
    )()


no_model_choice = without("model_choice", quadratic_model)
no_structure = without("structure", likeliest_model)
no_transforms = without("transforms", partial(likeliest_model, transforms=False))
no_logarithms = without("logarithms")
no_ellipsoid = without("ellipsoid")
no_margins = without("margins")
no_planes = without("planes")
no_frame_follows = without("frame_follows")
no_pieces = without("pieces")
no_fallbacks = without("fallbacks")
no_forests = without("forests")
