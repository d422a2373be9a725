"""The path under which `Space` was first released."""

from featcal.space.space import Space as Space
