package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

const decideQuery = `query($system: ID!, $input: JSON!, $revision: Int, $at: Time, $status: [RuleStatus!], $all: Boolean!, $explain: Boolean!, $log: Boolean!) {
	decide(system: $system, input: $input, atRevision: $revision, at: $at, log: $log) { ...decision }
}` + decisionFragments

// decisionFragments take $explain, $all and $status.
const decisionFragments = `
fragment decision on Decision {
	id allowed reason summary entz revision decidedAt
	remedies @include(if: $explain) { summary changes viewerCanApply }
	explanation @include(if: $explain) {
		system { system { id } ...outcome }
		stacks { stack { id enforcement } matchedLabels { key value } ...outcome }
		skippedStacks @include(if: $all) { stack { id } summary }
	}
}
fragment outcome on Outcome {
	verdict monitoredVerdict decisive overruled problems { code message ` + locationFields + ` }
	rules(status: $status) { ...rule }
	closestRules { ...rule }
}
fragment rule on RuleOutcome {
	title status enforced summary ` + locationFields + ` results { verdict message entz }
	stoppedAt { source ` + locationFields + ` } waivedBy { name reason grantedBy expiresAt }
	steps { depth held summary expression { source ` + locationFields + ` } values { name defined value } }
}`

type decideOptions struct {
	input    string
	dirs     []string
	system   string
	fields   map[string]*string
	all      bool
	steps    bool
	noLog    bool
	revision int
	at       timeFlag
}

func (a *app) decide() *cobra.Command {
	o := &decideOptions{fields: map[string]*string{}}
	command := &cobra.Command{
		Use:   "decide SYSTEM",
		Short: "Decide a request, and draw the tree that explains it",
		Long:  "Decide a request, and draw the tree that explains it. It exits 0 when allowed, 1 when denied, and 2 on an error.",
		Example: `  overrule decide employee-portal --subject ana@acme.test --action read --resource /payslips/ana
  echo '{"subject": "ana@acme.test", "action": "read"}' | overrule decide employee-portal --input -
  overrule decide employee-portal --dir ./policy --input request.json --all
  overrule decide --dir ./das-repository --system payments --dir ./shared --input request.json`,
		Args: takes(0, 1), ValidArgsFunction: a.completeID(policies.System),
	}
	flags := command.Flags()
	for _, name := range []string{"subject", "action", "resource"} {
		o.fields[name] = flags.String(name, "", "the request's "+name)
	}
	flags.StringVar(&o.input, "input", "", "read the request from this JSON or YAML `file`, or - for standard input")
	flags.StringArrayVar(&o.dirs, "dir", nil, "decide with the policy in this `folder`, with no server; may be repeated")
	registerSystemFlag(flags, &o.system)
	flags.BoolVar(&o.all, "all", false, "show every rule with its steps, and the stacks that did not apply")
	flags.BoolVar(&o.steps, "steps", false, "show the steps of the rules that fired too")
	flags.BoolVar(&o.noLog, "no-log", false, "keep the request out of the decision log")
	flags.IntVar(&o.revision, "at-revision", 0, "decide with the policy of this past `revision`")
	flags.Var(&o.at, "at", "decide as if it were this time, or this long from now")
	command.RunE = func(command *cobra.Command, args []string) error {
		ctx := command.Context()
		variables, err := a.decideVariables(o, flags.Changed)
		if err != nil {
			return err
		}
		if len(args) == 0 && o.system == "" {
			return fmt.Errorf("usage: %s", command.UseLine())
		}
		variables["system"] = append(args, o.system)[0]
		return a.withPolicy(ctx, o.dirs, o.system, func(c *client.Client) error { return a.runDecide(ctx, c, variables, o) })
	}
	return command
}

func (a *app) decideVariables(o *decideOptions, given func(flag string) bool) (client.Variables, error) {
	input := policies.EmptyDocument
	if o.input != "" {
		value, err := a.readValue(o.input)
		if err != nil {
			return nil, err
		}
		input = policies.NewDocument(value)
		if !input.IsObject() {
			return nil, fmt.Errorf("%s must hold an object, such as {\"subject\": \"ana\"}", o.input)
		}
		if keys := input.Keys(); len(keys) == 1 && keys[0] == "input" {
			a.err.line(`%s the request has only the key "input", as a body for OPA does; rules will see it as input.input`, yellow("warning:"))
		}
	}
	for name, value := range o.fields {
		if given(name) {
			input = input.Put(ast.String(*value), name)
		}
	}
	variables := client.Variables{"input": rawJSON(input.Value()), "at": o.at.value, "all": o.all || !a.asJSON, "log": !o.noLog, "status": nil}
	if given("at-revision") {
		variables["revision"] = o.revision
	}
	if !o.all {
		variables["status"] = []string{"FIRED", "WAIVED", "ERROR"}
	}
	return variables, nil
}

func (a *app) runDecide(ctx context.Context, c *client.Client, variables client.Variables, o *decideOptions) error {
	// A decider gets no explanation. Asking first keeps one request from being logged as two.
	viewer, err := client.Field[struct{ Grants []roleGrant }](ctx, c, `{ viewer { grants { role scope } } }`, nil)
	if err != nil {
		return err
	}
	variables["explain"] = false
	for _, g := range viewer.Value.Grants {
		if !slices.Contains([]string{"DECIDER", "LISTER", "AGENT"}, g.Role) && (g.Scope == "" || g.Scope == variables["system"]) {
			variables["explain"] = true
		}
	}
	answer, err := client.Field[decision](ctx, c, decideQuery, variables)
	if err != nil {
		return err
	}
	d := answer.Value
	if a.asJSON {
		err = printJSON(a.out, answer)
	} else if d.Reason != "ERROR" || d.Explanation != nil {
		if d.Explanation != nil && !o.all && d.hasRuleToShow() {
			d.Explanation.SkippedStacks = nil
		}
		a.out.decision(&d, o.all || o.steps)
	}
	switch {
	case err != nil || d.Allowed:
		return err
	case d.Reason == "ERROR":
		return fmt.Errorf("%s", harmless(strings.TrimPrefix(d.Summary, "Denied: "), ""))
	}
	return errNo
}
