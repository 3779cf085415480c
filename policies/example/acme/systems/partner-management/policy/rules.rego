package policy

import data.global.systemtypes["entitlements:1.0"].library.policy.abac.v1 as abac

# METADATA
# title: Sales manages partners
enforce contains decision if {
	abac.user_and_resource_has_attributes_glob[_] with data.library.parameters as {
		"user_attributes": {"department": "sales"},
		"resource_attributes": {"team": "sales"},
	}
	decision := {"allowed": true, "entz": {"partners:manage"}, "message": "sales manages partners"}
}
