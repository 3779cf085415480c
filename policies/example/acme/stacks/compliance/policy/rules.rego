package stacks.compliance.policy

# METADATA
# title: Personal data needs a stated purpose
enforce contains decision if {
	data.global.systemtypes["entitlements:1.0"].library.policy.abac.v1.resource_has_attributes_glob[_]
		with data.library.parameters as {"attributes": {"personal": true}}
	not input.context.purpose
	decision := {"denied": true, "message": "no purpose was given for using personal data"}
}
