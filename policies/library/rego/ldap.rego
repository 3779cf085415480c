package global.systemtypes["entitlements:1.0"].library.transform.ldap.v1

# Each rule reads an array of LDAP entries as its input. Their attributes are arrays.

inetOrgPerson := {_text(entry.uid): _person(entry) | some entry in _of_class("inetOrgPerson")}

groupOfNames := {_text(entry.uid): {"dn": entry.dn._raw, "name": _text(entry.cn), "users": entry.member} |
	some entry in _of_class("groupOfNames")
}

organizationalUnit := {_text(entry.uid): {"dn": entry.dn._raw, "name": _text(entry.ou)} |
	some entry in _of_class("organizationalUnit")
}

activeDirectoryUser := {_text(entry.objectguid): _person(entry) |
	some given in input
	entry := {lower(name): values | some name, values in given}
	some class in entry.objectclass
	lower(class) == "user"
}

_of_class(class) := [entry | some entry in input; class in entry.objectClass]

_person(entry) := {"dn": entry.dn._raw, "name": _text(entry.cn), "units": entry.dn.ou}

_text(values) := concat(" ", values)
