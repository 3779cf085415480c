package workload

import (
	"fmt"
	"slices"

	"overrule/policies"
)

// These are for reviews of access, on a shape's first system.

// The one thing of which it is asked who may do it.
const (
	ReviewedAction   = "read"
	ReviewedResource = "/docs/0/app-0/1"
)

// Readers is how many users may do the reviewed action on the reviewed resource.
func (s Shape) Readers() (users int) {
	for user := range s.Users {
		if slices.Contains(s.rolesOf(user), 0) && !s.stacksDeny(question{user: user, action: ReviewedAction}) {
			users++
		}
	}
	return users
}

func (s Shape) listedActions() []string {
	actions := []string{"read", "write", "export"}
	for len(actions) < s.Actions {
		actions = append(actions, fmt.Sprint("action-", len(actions)))
	}
	return actions[:s.Actions]
}

// OpeningRule is a system's module that lets everyone do an action which no role gives.
const OpeningRule = `package policy

enforce contains {"allowed": true} if input.action == "action-3"
`

// Opened is how many of the requests that the model lists are allowed by OpeningRule.
func (s Shape) Opened() (requests int) {
	for user := range s.Users {
		for folder := range s.Resources {
			if !s.stacksDeny(question{user: user, folder: folder, action: "action-3"}) {
				requests++
			}
		}
	}
	return requests
}

// Owners returns the systems under five stacks, for an engine in the same process.
func (s Shape) Owners() (map[string]*policies.Owner, error) {
	owners := map[string]*policies.Owner{}
	for i := range tiers {
		stack := policies.NewOwner(policies.Stack, fmt.Sprint("stack-", i))
		stack.Selectors = []policies.Selector{{AllSystems: true}}
		stack.Modules = []policies.Module{{Path: RulesPath, Source: s.StackRules(i, 0)}}
		owners[stack.ID] = stack
	}
	if s.Exceptions == ByLibrary {
		owners["risk"] = policies.NewOwner(policies.Library, "risk")
		owners["risk"].Modules = []policies.Module{{Path: "risk.rego", Source: riskLibrary}}
	}
	for i := range s.Systems {
		system := policies.NewOwner(policies.System, SystemID(i))
		system.Modules = []policies.Module{{Path: RulesPath, Source: SystemRules(i, 0)}}
		if features := s.features(i); features != "" {
			system.Metadata = []policies.Module{{Path: "features/features.rego", Source: features}}
		}
		model, err := policies.ParseJSON([]byte(s.model(i)))
		if err != nil {
			return nil, err
		}
		system.Data = system.Data.With([]string{"object"}, policies.DocumentToKeep(model, 1))
		owners[system.ID] = system
	}
	return owners, nil
}
