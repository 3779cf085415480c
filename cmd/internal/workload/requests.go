package workload

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// Request is one request with its right answer.
type Request struct {
	System string
	Input  string // JSON
	Answer string // as in "allowed":true,"entz":["a"]
}

// actionMix lists each action as often as it is asked for.
var actionMix = []string{"read", "read", "read", "read", "read", "read", "read", "write", "write", "export"}

// Requests returns the same n requests on every call. They spread over all
// systems and users, and about half are allowed.
func (s Shape) Requests(n int) []Request {
	random := rand.New(rand.NewPCG(1, 2))
	requests := make([]Request, n)
	for i := range requests {
		system := random.IntN(s.Systems)
		user := random.IntN(s.Users)
		risk := random.IntN(100)
		action := actionMix[random.IntN(len(actionMix))]
		var held []int
		for _, group := range s.groupsOf(user) {
			held = append(held, group%s.roles())
		}
		folder := held[random.IntN(len(held))]
		if random.IntN(4) == 0 {
			folder = random.IntN(s.roles())
		}

		allowed := slices.Contains(held, folder) && slices.Contains(actionsOf(folder), action)
		entz := ""
		if allowed {
			entz += fmt.Sprintf(`,"app:%d"`, system)
		}
		if action == "write" && folder < tiers {
			entz += fmt.Sprintf(`,"audit:%d"`, folder)
		}
		for tier := range tiers {
			allowed = allowed && system*s.Users+user != suspendedUser(tier)
		}
		allowed = allowed && risk <= highestRisk && (action != "export" || mayExport(system))
		requests[i] = Request{
			System: SystemID(system),
			Input: fmt.Sprintf(`{"subject":%q,"action":%q,"resource":"/docs/%d/app-%d/%d","context":{"risk":%d}}`,
				s.userID(system, user), action, folder, system, random.IntN(100_000), risk),
			Answer: fmt.Sprintf(`"allowed":%t,"entz":[%s]`, allowed, strings.TrimPrefix(entz, ",")),
		}
	}
	return requests
}
