"""A script written for PyNomad. Only the import has changed: it was `import PyNomad`."""

import madssearch as PyNomad


def can(x):
    """The tin of a can that holds a litre and is at most 12 cm tall."""
    radius, height = x.get_coord(0), x.get_coord(1)
    area = 6.2832 * radius * (radius + height)
    volume = 3.1416 * radius**2 * height
    x.setBBO(f"{area} {1000 - volume}".encode())
    return 1


params = ["BB_OUTPUT_TYPE OBJ PB", "MAX_BB_EVAL 60", "DISPLAY_DEGREE 0"]
result = PyNomad.optimize(can, [8, 8], [1, 1], [10, 12], params)

print(f"{result['f_best']:.1f} cm² at radius and height {result['x_best']}")
print(f"{result['nb_evals']} evaluations. {result['stop_reason']}")
