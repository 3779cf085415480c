package server_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"overrule/cmd/internal/server"
)

func TestPrunedHistoryIsSaidToBeGone(t *testing.T) {
	onEachStore(t, func(t *testing.T, store option) {
		const day = 24 * time.Hour
		s := start(t, store, func(c *server.Config) { c.HistoryMaxAge = 30 * day })
		s.Apply(guarded(denyIf("data.n == 2")))
		var decisions []string
		for n := 2; n <= 5; n++ {
			decisions = append(decisions, s.Decide("app", `{}`, "id").Get("id").String())
			s.skip(10 * day)
			s.Must(fmt.Sprintf(`putData(owner: "app", path: "n", value: %d)`, n))
		}
		s.Query(`{ decide(system: "app", input: {}, atRevision: 1) { allowed } }`) // so that it is at hand
		s.skip(5 * day)
		if err := s.server.Workspace.Prune(t.Context()); err != nil {
			t.Fatal(err)
		}

		// Revision 2 is 35 days old, and was the one in force 30 days ago.
		const gone = "no longer kept (--history-max-age)"
		s.Query(`{ oldestRevision revisions { totalCount nodes { number } } }`).Is(`{"oldestRevision": 2, "revisions": {"totalCount": 3, "nodes": [{"number": 5}, {"number": 4}, {"number": 3}]}}`)
		s.Query(`{ decide(system: "app", input: {}, atRevision: 2) { allowed } }`).Get("decide.allowed").Is(`false`)
		s.Try(`{ decide(system: "app", input: {}, atRevision: 1) { allowed } }`).Get("errors.0.message").Has(gone)
		s.Try(`{ revisionByNumber(number: 2) { number } }`).Get("errors.0.message").Has(gone)
		s.Subscribe(`subscription { changes(afterRevision: 1) { number } }`)().Get("errors.0.message").Has(gone)
		replay := func(id string) string {
			return `{ loggedDecision(id: "` + id + `") { asItWas { unavailable decision { allowed } } } }`
		}
		s.Query(replay(decisions[0])).Get("loggedDecision.asItWas.unavailable").Has(gone)
		s.Query(replay(decisions[1])).Get("loggedDecision.asItWas.decision.allowed").Is(`false`)
		for _, owner := range []string{"", `, owner: "app"`} {
			s.Mutate(`rollback(toRevision: 1` + owner + `)`).Get("userErrors.0.message").Has(gone)
		}
		s.Must(`rollback(toRevision: 2, owner: "guard")`).Get("revision").Is(`5`)
		s.Must(`rollback(toRevision: 2)`)
		s.restart().allowed("app", `{}`).Is(`false`)
	})
}

func TestOneItemOfALargeArrayHasASmallDiff(t *testing.T) {
	s := start(t)
	var items []string
	for i := range 60_000 {
		items = append(items, fmt.Sprintf(`"user-%d@example.test"`, i))
	}
	list := "[" + strings.Join(items, ",") + "]"
	s.Apply(Files{"systems/app/list.json": list})
	s.Apply(Files{"systems/app/list.json": strings.Replace(list, "user-777@", "someone@", 1)})
	diff := s.Query(`{ revisionByNumber(number: 2) { changes { diff } } }`).Get("revisionByNumber.changes.0.diff")
	diff.Has(`-  "user-777@example.test"`, `+  "someone@example.test"`)
	diff.Lacks("user-999@")
}
