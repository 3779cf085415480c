package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

const (
	loggedFields = `id systemId decidedAt allowed reason revision subject input entz waivers agent stacks { stack verdict monitoredVerdict }`
	logVariables = `$system: ID, $stack: ID, $subject: String, $allowed: Boolean, $reason: Reason`
	logArguments = `system: $system, stack: $stack, subject: $subject, allowed: $allowed, reason: $reason`
)

type loggedDecision struct {
	ID, SystemID, Reason string
	DecidedAt            time.Time
	Input                json.RawMessage
	Waivers              []string
	Stacks               []struct{ Stack, Verdict string }
}

var logHeading = []string{"TIME", "SYSTEM", "RESULT", "SUBJECT", "ACTION", "RESOURCE", "WHY", "ID"}

var logResults = map[string]string{"ALLOWED_BY_RULE": "allowed", "ERROR": "error", "UNKNOWN": "unknown", "DENIED_BY_RULE": "denied", "NO_RULE_MATCHED": "denied"}

func (d loggedDecision) row() []string {
	input, _ := policies.ParseJSON(d.Input) // it comes from the server
	row := []string{d.DecidedAt.UTC().Format("2006-01-02 15:04:05Z"), d.SystemID, logResults[d.Reason]}
	for _, name := range []string{"subject", "action", "resource"} {
		cell := "-"
		if value := policies.Field(input, name); value != nil {
			cell = policies.Shorten(policies.Text(value))
		}
		row = append(row, cell)
	}
	return append(row, d.why(), d.ID)
}

func (d loggedDecision) why() string {
	var against []string
	for _, stack := range d.Stacks {
		if stack.Verdict == "DENY" || stack.Verdict == "ERROR" {
			against = append(against, stack.Stack)
		}
	}
	switch {
	case len(against) > 0:
		return "stack " + listFirstFew(against)
	case d.Reason == "ALLOWED_BY_RULE" && len(d.Waivers) > 0:
		return "exception " + listFirstFew(d.Waivers)
	}
	return words(d.Reason)
}

type logOptions struct {
	system, stack, subject, reason string
	allowed, denied                bool
	flags                          *pflag.FlagSet
}

var logReasons = []string{"allowed-by-rule", "denied-by-rule", "no-rule-matched", "error", "unknown"}

func (o *logOptions) register(command *cobra.Command) {
	flags := command.Flags()
	o.flags = flags
	flags.StringVar(&o.system, "system", "", "only those of the system with this `id`")
	flags.StringVar(&o.stack, "stack", "", "only those that the stack with this `id` applied to")
	flags.StringVar(&o.subject, "subject", "", "only those whose request has this `subject`")
	flags.StringVar(&o.reason, "reason", "", "only those with this `reason`: "+strings.Join(logReasons, ", "))
	flags.BoolVar(&o.allowed, "allowed", false, "only those that were allowed")
	flags.BoolVar(&o.denied, "denied", false, "only those that were not")
}

func (o *logOptions) variables() (client.Variables, error) {
	reason := strings.ReplaceAll(strings.ToLower(o.reason), "_", "-")
	if reason != "" && !slices.Contains(logReasons, reason) {
		return nil, fmt.Errorf("there is no reason %q, only %s", o.reason, strings.Join(logReasons, ", "))
	}
	if o.flags.Changed("allowed") && o.flags.Changed("denied") {
		return nil, errors.New("give --allowed or --denied, not both")
	}
	variables := client.Variables{
		"system": orNil(o.system), "stack": orNil(o.stack), "subject": orNil(o.subject), "reason": orNil(strings.ToUpper(strings.ReplaceAll(reason, "-", "_"))),
	}
	if o.flags.Changed("allowed") {
		variables["allowed"] = o.allowed
	} else if o.flags.Changed("denied") {
		variables["allowed"] = !o.denied
	}
	return variables, nil
}

// warnOfUnknownIDs keeps a misspelt id from passing for a system or a stack with no decisions. It may be a deleted one's, so it only warns.
func (a *app) warnOfUnknownIDs(ctx context.Context, c *client.Client, o *logOptions) error {
	for kind, id := range map[policies.Kind]string{policies.System: o.system, policies.Stack: o.stack} {
		if id == "" {
			continue
		}
		found, err := client.Field[*named](ctx, c, `query($id: ID!) { `+string(kind)+`(id: $id) { id } }`, client.Variables{"id": id})
		if err != nil {
			return err
		}
		if found.Value == nil {
			a.err.line("%s %s", yellow("warning:"), notFound(ctx, c, string(kind), id, kind).Error())
		}
	}
	return nil
}

// noteUnreadable is for a stack's reader, who may count the decisions of its systems but not read them.
func (a *app) noteUnreadable(ctx context.Context, c *client.Client, variables client.Variables) error {
	counted, err := client.Field[struct{ TotalCount int }](ctx, c, `query(`+logVariables+`, $since: Time, $until: Time) {
		decisions(`+logArguments+`, since: $since, until: $until) { totalCount } }`, variables)
	if hidden := counted.Value.TotalCount; hidden > 0 {
		a.err.line("%s the log has %s of systems that your roles do not let you read", dim("note:"), count(hidden, "such decision"))
	}
	return err
}

func (a *app) decisions() *cobra.Command {
	parent := &cobra.Command{Use: "decisions", Aliases: []string{"decision"}, Short: "List and tail the decision log, and explain a decision in it"}
	return withList(parent, a.listDecisions, a.tailDecisions(), a.showDecision())
}

func (a *app) listDecisions() *cobra.Command {
	var o logOptions
	var limit uint
	var follow bool
	since, until := &timeFlag{past: true}, &timeFlag{past: true}
	command := &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List logged decisions, the last logged first", Args: takes(0, 0),
		Example: "  overrule decisions list --system employee-portal --denied --since 1h",
	}
	o.register(command)
	flags := command.Flags()
	flags.Var(since, "since", "only those made this long ago or less, or since this time")
	flags.Var(until, "until", "only those made longer ago than this, or before this time")
	flags.UintVarP(&limit, "limit", "n", 20, "how many to show; 0 for all")
	flags.BoolVarP(&follow, "follow", "f", false, "do as tail does")
	command.RunE = a.remotely(func(ctx context.Context, c *client.Client, _ []string) error {
		if follow && (since.value != nil || until.value != nil || flags.Changed("limit")) {
			return errors.New("--follow shows only new decisions, and so does not go with --since, --until or --limit")
		}
		if follow {
			return a.runTail(ctx, c, &o)
		}
		variables, err := o.variables()
		if err != nil {
			return err
		}
		variables["since"] = since.value
		variables["until"] = until.value
		nodes, err := client.List[loggedDecision](ctx, c, `query(`+logVariables+`, $since: Time, $until: Time, $after: String) {
			decisions(`+logArguments+`, since: $since, until: $until, after: $after) { nodes { `+loggedFields+` } `+pageFields+` } }`, variables, int(min(limit, math.MaxInt32)))
		if err == nil && len(nodes) == 0 {
			err = a.warnOfUnknownIDs(ctx, c, &o)
		}
		if err == nil && len(nodes) == 0 && o.stack != "" {
			err = a.noteUnreadable(ctx, c, variables)
		}
		if err != nil {
			return err
		}
		return list(a, nodes, logHeading, loggedDecision.row)
	})
	return command
}

func (a *app) tailDecisions() *cobra.Command {
	var o logOptions
	command := &cobra.Command{
		Use: "tail", Short: "Print decisions as they are logged, until interrupted", Args: takes(0, 0),
		Long:    "Print decisions as they are logged, until interrupted. With --json, each is one line.",
		Example: "  overrule decisions tail --stack production --denied",
		RunE:    a.remotely(func(ctx context.Context, c *client.Client, _ []string) error { return a.runTail(ctx, c, &o) }),
	}
	o.register(command)
	return command
}

func (a *app) runTail(ctx context.Context, c *client.Client, o *logOptions) error {
	variables, err := o.variables()
	if err == nil {
		err = a.warnOfUnknownIDs(ctx, c, o)
	}
	if err != nil {
		return err
	}
	err = c.Subscribe(ctx, `subscription(`+logVariables+`) { decisions(`+logArguments+`) { `+loggedFields+` } }`, "", variables, func(event *client.Response) error {
		data, err := policies.Decode[struct{ Decisions client.Answer[loggedDecision] }](event.Data)
		if err := errors.Join(event.Err(), err); err != nil {
			return err
		}
		if a.asJSON {
			return json.NewEncoder(harmlessJSON{a.out.w}).Encode(data.Decisions)
		}
		a.out.line("%s", strings.Join(data.Decisions.Value.row(), "  "))
		return nil
	})
	if err == nil && ctx.Err() == nil {
		return errors.New("the server has ended the stream")
	}
	return err
}

func (a *app) showDecision() *cobra.Command {
	return &cobra.Command{
		Use: "show ID", Short: "Draw the tree of a logged decision, as it was", Example: "  overrule decisions show 7d9f0c1e-5b1a-4c58-9a39-2f6f4f0e8d11", Args: takes(1, 1),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			answer, err := client.Field[*struct {
				loggedDecision
				AsItWas struct {
					Unavailable string
					Differs     bool
					Decision    *decision
				}
			}](ctx, c, `query($id: ID!, $status: [RuleStatus!] = [FIRED, WAIVED, ERROR], $all: Boolean! = false, $explain: Boolean! = true) {
				loggedDecision(id: $id) { `+loggedFields+` asItWas { unavailable differs decision { ...decision } } } }`+decisionFragments, client.Variables{"id": args[0]})
			logged := answer.Value
			switch {
			case err != nil:
				return err
			case logged == nil:
				return policies.Errorf(policies.NotFound, "the decision %q is not in the log, or no longer", args[0])
			case a.asJSON:
				return printJSON(a.out, answer)
			}
			a.out.table(logHeading, [][]string{logged.row()})
			a.out.line("%s %s\n", dim("request:"), string(logged.Input))
			if logged.AsItWas.Differs {
				a.out.line("%s", yellow("Decided again, it does not get the answer that was logged."))
			}
			if logged.AsItWas.Decision == nil {
				a.out.line("It cannot be decided again. %s", logged.AsItWas.Unavailable)
				return nil
			}
			a.out.decision(logged.AsItWas.Decision, false)
			return nil
		}),
	}
}
