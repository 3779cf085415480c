package global.systemtypes["entitlements:1.0"].library.policy.locations.v1

# METADATA
# title: Location is listed
# description: Matches when `input.context.location` is one of the regions.
# custom:
#   snippet: match
#   parameters:
#     - {name: regions, type: STRING_LIST, required: true, description: The locations that match.}
match_exact contains sprintf("User is from matching location %s", [input.context.location]) if {
	input.context.location in data.library.parameters.regions
}
