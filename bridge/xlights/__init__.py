"""Makes and updates a patch from an xLights show folder, or from xLights' Upload buttons."""
