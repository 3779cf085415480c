package workload

import (
	"fmt"
	"strings"
)

// Directory returns the first system's users and groups as SCIM resources, and one group of everyone. They
// come with the attributes that a provider gives, and with one more user, whom no request is about, at the end.
func (s Shape) Directory(isLastActive bool) (users, groups []string) {
	members := make([][]string, s.groups())
	for user := range s.Users + 1 {
		users = append(users, fmt.Sprintf(`{"schemas":["urn:ietf:params:scim:schemas:core:2.0:User"],"id":"u%d","userName":%q,"active":%t,`+
			`"name":{"givenName":"Given%[1]d","familyName":"Family%[1]d"},"emails":[{"value":%[2]q,"primary":true}],`+
			`"urn:ietf:params:scim:schemas:extension:enterprise:2.0:User":{"department":%[4]q},"meta":{"resourceType":"User","lastModified":"2026-01-01T00:00:00Z"}}`,
			user, s.UserID(0, user), user < s.Users || isLastActive, departmentOf(user)))
		for _, group := range s.groupsOf(user) {
			members[group] = append(members[group], fmt.Sprintf(`{"value":"u%d","type":"User"}`, user))
		}
	}
	group := func(name string, members []string) string {
		return fmt.Sprintf(`{"schemas":["urn:ietf:params:scim:schemas:core:2.0:Group"],"id":%q,"displayName":%[1]q,"members":[%s]}`, name, strings.Join(members, ","))
	}
	var all []string
	for i := range members {
		groups = append(groups, group(fmt.Sprint("group-", i), members[i]))
		all = append(all, fmt.Sprintf(`{"value":"group-%d","type":"Group"}`, i))
	}
	return users, append(groups, group("everyone", all))
}
