package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"overrule/cmd/internal/client"
	"overrule/cmd/internal/workload"
)

// stride is a prime, so that edits spread over all the systems or users.
const stride = 7919

// edited is a mutation's payload.
type edited struct{ UserErrors []struct{ Message string } }

func (e edited) err(what string) error {
	if len(e.UserErrors) == 0 {
		return nil
	}
	return fmt.Errorf("editing %s: %s", what, strings.TrimSpace(e.UserErrors[0].Message))
}

// edit replaces an owner's rules, and returns how long that took.
func edit(ctx context.Context, s *server, owner, source string) (time.Duration, error) {
	began := time.Now()
	payload, err := client.Field[edited](ctx, s.api,
		`mutation($owner: ID!, $path: String!, $source: String!) {
			putModules(owner: $owner, put: [{path: $path, source: $source}]) { revision userErrors { message } warnings { message } } }`,
		client.Variables{"owner": owner, "path": workload.RulesPath, "source": source})
	return time.Since(began), cmp.Or(err, payload.Value.err(owner))
}

func (s *server) editSystem(ctx context.Context, shape workload.Shape) (time.Duration, error) {
	edition := int(s.editions.Add(1))
	system := edition * stride % shape.Systems
	return edit(ctx, s, workload.SystemID(system), workload.SystemRules(system, edition))
}

func (s *server) editStack(ctx context.Context, shape workload.Shape) (time.Duration, error) {
	return edit(ctx, s, workload.Everywhere, shape.StackRules(0, int(s.editions.Add(1))))
}

// editUser changes one user's attributes. It also decides once, so that work which the edit put off counts too.
func (s *server) editUser(ctx context.Context, shape workload.Shape) (time.Duration, error) {
	edition := int(s.editions.Add(1))
	user := shape.UserID(0, edition*stride%shape.Users)
	began := time.Now()
	payload, err := client.Field[edited](ctx, s.api,
		`mutation($owner: ID!, $path: String!, $value: JSON!) {
			putData(owner: $owner, path: $path, value: $value) { revision userErrors { message } warnings { message } } }`,
		client.Variables{"owner": workload.SystemID(0), "path": "object/users/" + user, "value": map[string]int{"edition": edition}})
	if err := cmp.Or(err, payload.Value.err(user)); err != nil {
		return 0, err
	}
	_, err = client.Data[struct{}](ctx, s.api, `query($system: ID!, $user: String!) {
			decide(system: $system, input: {subject: $user, action: "read", resource: "/docs"}) { allowed } }`,
		client.Variables{"system": workload.SystemID(0), "user": user})
	return time.Since(began), err
}

// keepEditing makes ten edits a second, to systems and to the stack that covers all in turn, until ctx ends.
func (s *server) keepEditing(ctx context.Context, shape workload.Shape) error {
	ticks := time.NewTicker(100 * time.Millisecond)
	defer ticks.Stop()
	for {
		for _, edit := range []func(context.Context, workload.Shape) (time.Duration, error){s.editSystem, s.editStack} {
			select {
			case <-ctx.Done():
				return nil
			case <-ticks.C:
			}
			if _, err := edit(context.WithoutCancel(ctx), shape); err != nil {
				return err
			}
		}
	}
}
