"""Several objectives: a driver that fills a front from models, and from turns of the one loop."""
