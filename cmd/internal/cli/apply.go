package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

const applyMutation = `mutation($changes: [ChangeInput!]!, $message: String, $ifRevision: Int, $diff: Boolean! = false) {
	applyChanges(changes: $changes, message: $message, ifRevision: $ifRevision) { ` + payloadFields + ` ` + changeFields + ` }
}`

type applyOptions struct {
	preview       previewOptions
	gate          gate
	prune, dryRun bool
	system        string
	message       string
	ifRevision    revisionFlag
}

func (a *app) apply() *cobra.Command {
	var o applyOptions
	command := &cobra.Command{
		Use:   "apply DIR...",
		Short: "Make the server match workspace folders, in one revision",
		Long: `Make the server match workspace folders, in one revision.

Only what a folder speaks of is replaced. Systems, stacks and libraries that it lacks stay, unless --prune is given.
A dry run also runs the affected tests, and replays logged decisions to show which would change.
A sweep decides every subject, action and resource of the affected systems' object models, before and after.`,
		Example: `  overrule apply ./policy -m "Require fresh tokens in production"
  overrule apply ./policy --dry-run --diff
  overrule apply ./policy --propose -m "Let auditors read payslips"
  overrule apply ./policy --strict --max-changed 0
  overrule apply ./policy --dry-run --sweep
  overrule apply ./policy --no-new-access
  overrule apply ./das-repository --system payments`,
		Args: takes(1, math.MaxInt), ValidArgsFunction: completeFolder,
	}
	flags := command.Flags()
	flags.BoolVar(&o.prune, "prune", false, "delete the systems, stacks and libraries that the folder lacks")
	flags.BoolVar(&o.dryRun, "dry-run", false, "show the plan and its impact, and change nothing")
	flags.BoolVar(&o.preview.propose, "propose", false, "keep the changes for someone else to approve, which takes only the right to read")
	flags.BoolVar(&o.preview.diff, "diff", false, "show each change as a diff")
	flags.StringVarP(&o.message, "message", "m", "", "why, for history")
	flags.IntVar(&o.gate.maxChanged, "max-changed", 0, "change nothing, and exit 1, if more than `N` replayed decisions flip between allowed and denied")
	flags.BoolVar(&o.gate.allowSkipped, "allow-skipped", false, "do not count against --max-changed the decisions that need a masked value")
	flags.BoolVar(&o.preview.sweep, "sweep", false, "show how decisions would change over the whole of each affected object model")
	flags.BoolVar(&o.gate.noNewAccess, "no-new-access", false, "sweep; change nothing, and exit 1, if anything becomes allowed or the sweep does not finish")
	registerContextFlag(flags, &o.preview.context)
	flags.Var(&o.ifRevision, "if-revision", "change nothing unless the workspace is still at this revision, such as the one that was exported")
	registerSystemFlag(flags, &o.system)
	registerAsSourceFlag(flags, &o.preview.asSource)
	o.gate.register(flags, "change nothing, and exit 1, on a failing test, a warning, or a --max-changed or --no-new-access that has no evidence")
	o.preview.register(flags)
	command.RunE = a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
		o.gate.limitsImpact = flags.Changed("max-changed")
		o.preview.sweep = o.preview.sweep || o.gate.noNewAccess
		return a.runApply(ctx, c, args, &o)
	})
	return command
}

func (a *app) runApply(ctx context.Context, c *client.Client, dirs []string, o *applyOptions) error {
	if o.gate.maxChanged < 0 {
		return fmt.Errorf("--max-changed cannot be %d", o.gate.maxChanged)
	}
	if o.preview.context != "" && !o.preview.sweep {
		return errors.New("--context goes with --sweep or --no-new-access")
	}
	if o.preview.asSource != "" && (!o.dryRun || o.prune) {
		return errors.New("--as-source goes with --dry-run, and without --prune: only the source itself applies its commits")
	}
	if o.prune && o.system != "" && len(dirs) == 1 {
		return errors.New("--prune with one system's repository would delete every other system, stack and library: leave it out")
	}
	in, err := a.readFolders(dirs, o.system)
	if err != nil {
		return err
	}
	if o.prune && len(in.ignoredOwners) > 0 {
		return fmt.Errorf("--prune would delete what is in %s, which .overruleignore keeps from being read: leave out one of the two", listFirstFew(in.ignoredOwners))
	}
	changes := in.changes(o.prune)
	variables := client.Variables{"changes": changes, "message": o.message, "diff": o.preview.diff, "ifRevision": o.ifRevision.value}
	var previewed json.RawMessage
	if o.dryRun || o.gate.limitsImpact || o.gate.strict || o.preview.sweep || (o.preview.propose && o.ifRevision.value != nil) {
		// What is applied must be what was previewed.
		variables["ifRevision"], previewed, err = a.previewApply(ctx, c, in, changes, o)
		if err != nil || o.dryRun {
			return err
		}
	}
	amend := func(answer *client.Answer[payload]) {
		answer.JSON = withSweepsOf(previewed, answer.Value.sift(answer.JSON, o.gate.ignores))
	}
	if o.preview.propose {
		proposing := client.Variables{"changes": changes, "message": cmp.Or(o.message, "Match a workspace folder"), "diff": o.preview.diff}
		return a.mutateFrom(ctx, c, in, func(answer *client.Answer[payload]) {
			treatNoChangeAsSuccess(answer)
			amend(answer)
		}, proposeMutation, proposing, a.describeProposed)
	}
	return a.mutateFrom(ctx, c, in, func(answer *client.Answer[payload]) {
		mentionProposing(&answer.Value, "pass --propose")
		amend(answer)
	}, applyMutation, variables, a.describeChanges)
}

// previewApply shows what applying would do, and returns the revision that it was tried on and the preview.
func (a *app) previewApply(ctx context.Context, c *client.Client, in *folders, changes []client.Variables, o *applyOptions) (int, json.RawMessage, error) {
	o.preview.testUnchanged = o.gate.strict
	answer, revision, err := a.preview(ctx, c, changes, &o.preview)
	if err != nil {
		return 0, nil, err
	}
	if wanted := o.ifRevision.value; wanted != nil && *wanted != revision {
		return 0, nil, policies.Errorf(policies.StaleRevision, "the workspace is at revision %d, not %d", revision, *wanted)
	}
	p := &answer.Value
	answer.JSON = p.sift(answer.JSON, o.gate.ignores)
	objections := o.gate.objections(p)
	isLast := o.dryRun || len(objections) > 0 || len(p.UserErrors) > 0
	if a.asJSON && isLast {
		if err := printJSON(a.out, answer); err != nil {
			return 0, nil, err
		}
	}
	if isLast {
		if err := a.report(p.payload, in); err != nil {
			return 0, nil, err
		}
	}
	if !a.asJSON {
		if isLast {
			a.describeChanges(p.payload)
		}
		a.describePreview(p, in)
	}
	for _, warning := range []*problem{o.gate.lackOfEvidence(p.Impact), o.gate.lackOfModel(p.Sweep)} {
		if warning != nil {
			a.warn(*warning, nil)
		}
	}
	return revision, answer.JSON, a.refuse(objections)
}
