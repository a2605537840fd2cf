"""The modes of the posterior, from which every engine starts."""
