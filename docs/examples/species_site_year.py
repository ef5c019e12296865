"""Growth rates and elasticities of synthetic plants over species × site × year."""

import xr_demog as xd

plants = xd.examples.synthetic()
print(plants.demog, end="\n\n")

print("Growth factor per year:")
print(plants.demog.lambda_().to_series().unstack("year").round(2).to_string(), end="\n\n")

print("Mean elasticity of the entries from each stage:")
elasticity = plants.demog.elasticity().mean("year").sum("stage_to")
print(elasticity.to_series().unstack("stage_from").round(2).to_string())
