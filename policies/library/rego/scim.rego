package global.systemtypes["entitlements:1.0"].library.transform.scim.v1

# Each rule reads an array of SCIM 2.0 resources as its input.

users := _with_schema("urn:ietf:params:scim:schemas:core:2.0:User")

groups := _with_schema("urn:ietf:params:scim:schemas:core:2.0:Group")

_with_schema(schema) := {resource.id: object.remove(resource, ["id", "meta"]) |
	some resource in input
	schema in resource.schemas
}
