package policy

# METADATA
# title: Anyone in a US office keeps a timesheet
enforce contains decision if {
	input.resource == "/timesheets"
	data.global.systemtypes["entitlements:1.0"].library.policy.locations.v1.match_exact[message]
		with data.library.parameters as {"regions": {"Austin", "Boston"}}
	decision := {"allowed": true, "message": message}
}
