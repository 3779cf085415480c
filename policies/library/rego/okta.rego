package global.systemtypes["entitlements:1.0"].library.transform.okta.v1

# Each rule reads input[""], where DAS's Okta data source puts its records.

okta_raw := {"users": okta_raw_users, "groups": okta_raw_groups, "resources": okta_raw_resources, "roles": okta_raw_roles}

okta_raw_users := {user.id: user | some user in input[""].users}

okta_raw_groups := {id: {"users": {member.id | some member in members}} | some id, members in input[""]["group-members"]}

okta_raw_resources := {app.id: app | some app in input[""].apps}

okta_raw_roles := {role.id: {} | some role in input[""].roles}

okta_readable := {
	"users": okta_readable_users,
	"groups": okta_readable_groups,
	"resources": okta_readable_resources,
	"roles": okta_readable_roles,
}

okta_readable_users := {_login(user): user | some user in input[""].users}

okta_readable_groups := {_group_name(group): {"users": {_login(member) | some member in members}} |
	some group in input[""].groups
	members := input[""]["group-members"][group.id]
}

okta_readable_resources := {_app_name(app): app | some app in input[""].apps}

okta_readable_roles := okta_raw_roles

_login(user) := object.get(user, ["profile", "login"], user.id)

_group_name(group) := object.get(group, ["profile", "name"], group.id)

_app_name(app) := object.get(app, "name", app.id)
