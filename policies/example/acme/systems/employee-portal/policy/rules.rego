package policy

import data.global.systemtypes["entitlements:1.0"].library.policy.rbac.v1 as rbac

# METADATA
# title: A role allows it
enforce contains decision if {
	rbac.any_role_allows_access[message]
	decision := {"allowed": true, "message": message}
}

# METADATA
# title: Only payroll sees the payslips of others
enforce contains decision if {
	["", "payslips", person] = split(input.resource, "/")
	not startswith(input.subject, concat("", [person, "@"]))
	data.object.users[input.subject].department != "people"
	decision := {"denied": true, "message": "that is someone else's payslip"}
}
