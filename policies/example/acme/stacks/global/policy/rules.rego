package stacks.global.policy

import data.libraries.acme

features := data.metadata[data.self.metadata.system_id].features

# METADATA
# title: Suspended people get nothing
enforce contains decision if {
	acme.is_suspended(input.subject)
	decision := {"denied": true, "message": sprintf("%s is suspended", [input.subject])}
}

# METADATA
# title: Contractors may only read
enforce contains decision if {
	not features.exceptions["global.contractors-write"]
	acme.is_contractor(input.subject)
	input.action != "read"
	decision := {"denied": true, "message": "contractors may only read"}
}
