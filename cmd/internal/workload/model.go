package workload

import (
	"fmt"

	"overrule/policies"
)

func departmentOf(user int) string { return fmt.Sprint("department-", user%12) }

func actionsOf(role int) []string {
	if role%2 == 0 {
		return []string{"read", "write", "export"}
	}
	return []string{"read"}
}

type (
	lists   = map[string][]string
	binding struct {
		Subjects lists `json:"subjects"`
	}
	role struct {
		Allow map[string][]lists `json:"allow"`
	}
	objectModel struct {
		Resources map[string]map[string]int    `json:"resources,omitempty"`
		Actions   []string                     `json:"actions,omitempty"`
		Users     map[string]map[string]string `json:"users"`
		Groups    map[string]lists             `json:"groups"`
		Roles     map[string]role              `json:"roles"`
		Bindings  map[string]binding           `json:"role_bindings"`
	}
)

func (s Shape) model(system int) string {
	m := objectModel{map[string]map[string]int{}, s.listedActions(), map[string]map[string]string{}, map[string]lists{}, map[string]role{}, map[string]binding{}}
	for r := range s.roles() {
		entry := lists{"actions": actionsOf(r), "resources": {fmt.Sprintf("/docs/%d/app-%d/*", r, system)}}
		m.Roles[fmt.Sprint("role-", r)] = role{map[string][]lists{"include": {entry}}}
		m.Bindings[fmt.Sprint("role-", r)] = binding{lists{}}
	}
	for group := range s.groups() {
		name := fmt.Sprint("group-", group)
		bound := m.Bindings[fmt.Sprint("role-", group%s.roles())].Subjects
		m.Groups[name] = lists{}
		bound["ids"] = append(bound["ids"], name)
	}
	for user := range s.Users {
		m.Users[s.UserID(system, user)] = map[string]string{"department": departmentOf(user)}
		for _, group := range s.groupsOf(user) {
			members := m.Groups[fmt.Sprint("group-", group)]
			members["users"] = append(members["users"], s.UserID(system, user))
		}
	}
	for folder := range s.Resources {
		id := fmt.Sprintf("/docs/%d/**", folder)
		if s.Actions > 0 {
			id = fmt.Sprintf("/docs/%d/app-%d/*", folder, system)
		}
		m.Resources[id] = map[string]int{"shelf": folder}
	}
	return string(policies.Encode(m))
}
