package main

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"overrule/cmd/internal/client"
)

const slowSystem = "slow-team"

// slowRules are slow in every place where an owner's Rego runs.
const slowRules = `# edition %d
n := numbers.range(1, 400)

endless(_) if n[_] + n[_] + n[_] + n[_] < 0

enforce contains {"allowed": true}

enforce contains {"denied": true} if { input.slow == "loop"; endless(input) }

enforce contains {"denied": true} if regex.match("[a-z]{1000}[a-z]{1000}[a-z]{1000}b", input.text)

enforce contains {"denied": true} if { not data.metadata["slow-team"].features.exceptions.waived; endless(input) }

test_endless if endless(1)
`

var slowFiles = map[string]string{
	"system.yaml":          "exceptions: [waived]",
	"aaa/constants.rego":   "a if data.policy.endless(1)\nb if data.policy.endless(2)",
	"system/log/mask.rego": `mask contains "/input/a" if { input.input.slow == "mask"; data.policy.endless(1) }`,
	"policy/rules.rego":    fmt.Sprintf(slowRules, 0),
}

// slowTeam owns one system, and keeps deciding on it, editing it and testing it. It may get any answer.
type slowTeam struct {
	server            server
	answered, refused atomic.Int64
}

func (s *server) addSlowTeam(ctx context.Context) (*slowTeam, error) {
	var files []client.Variables
	for path, content := range slowFiles {
		files = append(files, client.Variables{"path": "systems/" + slowSystem + "/" + path, "content": content})
	}
	applied, err := client.Field[struct{ UserErrors []struct{ Message string } }](ctx, s.api,
		`mutation($files: [FileInput!]!) { applyChanges(changes: [{putFolder: {files: $files}}]) { userErrors { message } } }`, client.Variables{"files": files})
	if err != nil || len(applied.Value.UserErrors) > 0 {
		return nil, fmt.Errorf("adding the slow team: %v %w", applied.Value.UserErrors, err)
	}
	created, err := client.Field[struct{ Secret string }](ctx, s.api,
		`mutation { createToken(input: {name: "slow", grants: [{role: OWNER, scope: "`+slowSystem+`"}]}) { secret } }`, nil)
	team := &slowTeam{}
	team.server.api = new(*s.api)
	team.server.api.Token = created.Value.Secret
	return team, err
}

func (t *slowTeam) ask(query string, variables client.Variables) func(context.Context) error {
	return func(ctx context.Context) error {
		if _, err := client.Data[struct{}](ctx, t.server.api, query, variables); err != nil {
			t.refused.Add(1)
		} else {
			t.answered.Add(1)
		}
		return nil
	}
}

func (t *slowTeam) start(repeat func(pause time.Duration, do func(context.Context) error)) {
	const decide = `query($input: JSON!) { decide(system: "` + slowSystem + `", input: $input) { allowed } }`
	const callers = 8
	for _, input := range []client.Variables{{"slow": "loop"}, {"slow": "mask"}, {"text": strings.Repeat("a", 900_000)}, {}} {
		for range callers {
			repeat(100*time.Millisecond, t.ask(decide, client.Variables{"input": input}))
		}
	}
	repeat(time.Second, t.ask(`{ runTests(owner: "`+slowSystem+`") { passed } }`, nil))
	repeat(time.Second, func(ctx context.Context) error {
		_, err := edit(ctx, &t.server, slowSystem, fmt.Sprintf(slowRules, t.server.editions.Add(1)))
		return err
	})
}

func (t *slowTeam) report() string {
	return fmt.Sprintf("The slow team made %d edits. %d of its other requests were answered, and %d refused.\n", t.server.editions.Load(), t.answered.Load(), t.refused.Load())
}
