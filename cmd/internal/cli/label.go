package cli

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

func (a *app) label() *cobra.Command {
	return &cobra.Command{
		Use:     "label SYSTEM KEY=VALUE... KEY-...",
		Short:   "Set and remove a system's labels",
		Example: "  overrule label employee-portal environment=production tier-",
		Args:    takes(2, math.MaxInt), ValidArgsFunction: a.completeID(policies.System),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			var set []policies.Label
			var remove []string
			for _, arg := range args[1:] {
				if key, value, isSet := strings.Cut(arg, "="); isSet {
					set = append(set, policies.Label{Key: key, Value: value})
				} else if key, isRemoved := strings.CutSuffix(arg, "-"); isRemoved {
					remove = append(remove, key)
				} else {
					return fmt.Errorf("%q is neither KEY=VALUE, to set a label, nor KEY-, to remove one", arg)
				}
			}
			return a.mutate(ctx, c, `mutation($system: ID!, $set: [LabelInput!], $remove: [String!]) {
				setLabels(system: $system, set: $set, remove: $remove) { system { id labels { key value } stacks `+edgeFields+` } `+payloadFields+` } }`,
				client.Variables{"system": args[0], "set": set, "remove": remove}, func(p payload) {
					a.out.line("%s %s\n%s %s", dim("labels:"), labelList(p.System.Labels), dim("stacks:"), p.System.Stacks.String())
				})
		}),
	}
}
