package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/policies"
	"overrule/policies/proposal"
)

const proposalFields = `id status outdatedBecause author message proposedAt summary closedBy closedAt comment revision viewerCanApprove`

type proposed struct {
	ID, Status, OutdatedBecause, Author, Message, Summary, ClosedBy, Comment string
	ProposedAt                                                               time.Time
	ClosedAt                                                                 *time.Time
	Revision                                                                 int
	ViewerCanApprove                                                         bool
	Changes                                                                  []ownerChange
	Preview                                                                  *preview
}

// proposalID takes an id with or without its prefix.
func proposalID(text string) string {
	return proposal.IDPrefix + strings.TrimPrefix(text, proposal.IDPrefix)
}

func (a *app) proposals() *cobra.Command {
	parent := &cobra.Command{
		Use: "proposals", Aliases: []string{"proposal"}, Short: "List, show, approve, reject and withdraw proposals",
		Long: "List, show, approve, reject and withdraw proposals. To make one, use `overrule exceptions request` or `overrule apply --propose`.",
	}
	return withList(parent, a.listProposals, a.showProposal(),
		a.closeProposal("approve", "Commit a proposal, with your rights", "Until the migration is over"),
		a.closeProposal("reject", "Turn a proposal down", "Use the reporting API instead"),
		a.closeProposal("withdraw", "Take back a proposal of your own", ""))
}

var proposalStatuses = []string{"open", "outdated", "approved", "rejected", "withdrawn"}

func (a *app) listProposals() *cobra.Command {
	var status, owner string
	var mine, inbox bool
	command := &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the proposals that you may see, newest first", Args: takes(0, 0),
		Example: "  overrule proposals list --inbox\n  overrule proposals list --mine --status open",
		RunE: a.remotely(func(ctx context.Context, c *client.Client, _ []string) error {
			if status != "" && !slices.Contains(proposalStatuses, strings.ToLower(status)) {
				return fmt.Errorf("there is no status %q, only %s", status, strings.Join(proposalStatuses, ", "))
			}
			nodes, err := client.List[proposed](ctx, c, `query($status: ProposalStatus, $owner: ID, $mine: Boolean, $inbox: Boolean, $after: String) {
				proposals(status: $status, owner: $owner, viewerIsAuthor: $mine, viewerCanApprove: $inbox, after: $after) { nodes { `+proposalFields+` } `+pageFields+` } }`,
				client.Variables{"status": orNil(strings.ToUpper(status)), "owner": orNil(owner), "mine": orNil(mine), "inbox": orNil(inbox)}, 0)
			if err != nil {
				return err
			}
			return list(a, nodes, []string{"ID", "STATUS", "PROPOSED", "AUTHOR", "MESSAGE", "CHANGES"}, func(p proposed) []string {
				return []string{p.ID, words(p.Status), when(&p.ProposedAt, ""), p.Author, policies.Shorten(p.Message), p.Summary}
			})
		}),
	}
	flags := command.Flags()
	flags.StringVar(&status, "status", "", "only those with this `status`: "+strings.Join(proposalStatuses, ", "))
	flags.StringVar(&owner, "owner", "", "only those that touch the system, stack or library with this `id`")
	flags.BoolVar(&mine, "mine", false, "only your own")
	flags.BoolVar(&inbox, "inbox", false, "only those that you can approve")
	return command
}

func (a *app) showProposal() *cobra.Command {
	return &cobra.Command{
		Use: "show ID", Short: "Show a proposal's diff, and what it would do now", Example: "  overrule proposals show proposal:k3xq7w2m4a", Args: takes(1, 1),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			done := a.err.progress("Trying the changes")
			answer, err := client.Field[*proposed](ctx, c, `query($id: ID!, $diff: Boolean! = true) { proposal(id: $id) { `+proposalFields+` `+changeFields+`
				preview { `+problemFields+` coverage { stack entering leaving } testsComplete `+testFields+` impact { `+impactFields+` } } } }`,
				client.Variables{"id": proposalID(args[0])})
			done()
			switch {
			case err != nil:
				return err
			case answer.Value == nil:
				return policies.Errorf(policies.NotFound, "there is no proposal %q; `overrule proposals` lists those that you may see", args[0])
			case a.asJSON:
				return printJSON(a.out, answer)
			}
			a.describeProposal(answer.Value)
			return nil
		}),
	}
}

var proposalColours = map[string]func(string) painted{"OPEN": bold, "OUTDATED": yellow, "APPROVED": green, "REJECTED": red, "WITHDRAWN": dim}

func (a *app) describeProposal(p *proposed) {
	a.out.line("%s  %s  %s  %s", yellow(p.ID), proposalColours[p.Status](words(p.Status)), dim(when(&p.ProposedAt, "")), p.Author)
	// It is indented, so that none of its lines can pass for a part of the diff.
	for line := range strings.Lines(p.Message) {
		a.out.line("    %s", strings.TrimSuffix(line, "\n"))
	}
	switch {
	case p.OutdatedBecause != "":
		a.out.line("It must be made again, since %s.", p.OutdatedBecause)
	case p.ClosedBy != "":
		a.out.line("It was %s by %s at %s%s", words(p.Status), p.ClosedBy, when(p.ClosedAt, ""), strings.TrimSuffix(": "+p.Comment, ": "))
	}
	if p.Revision > 0 {
		a.out.line("It became revision %d.", p.Revision)
	}
	a.out.line("")
	a.out.changes(p.Changes, "")
	if p.Status != "OPEN" {
		return
	}
	for _, warning := range p.Preview.Warnings {
		a.warn(warning, nil)
	}
	for _, refusal := range p.Preview.UserErrors {
		a.out.line("%s %s", red("It would be refused:"), refusal.in(nil))
	}
	if len(p.Preview.UserErrors) == 0 {
		p.Preview.Changes = p.Changes
		a.describePreview(p.Preview, nil)
	}
	if p.ViewerCanApprove {
		a.out.line("\nTo commit it: overrule proposals approve %s", p.ID)
	}
}

// closeProposal makes the command for one verb. It takes a comment unless the example of one is "".
func (a *app) closeProposal(verb, short, example string) *cobra.Command {
	var comment string
	command := &cobra.Command{Use: verb + " ID", Short: short, Example: "  overrule proposals " + verb + " proposal:k3xq7w2m4a", Args: takes(1, 1)}
	call := `($id: ID!) { ` + verb + `Proposal(id: $id)`
	if example != "" {
		call = `($id: ID!, $comment: String) { ` + verb + `Proposal(id: $id, comment: $comment)`
		command.Example += fmt.Sprintf(" --comment %q", example)
		command.Flags().StringVarP(&comment, "comment", "m", "", "what to tell its author")
	}
	command.RunE = a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
		variables := client.Variables{"id": proposalID(args[0]), "comment": orNil(comment)}
		return a.mutate(ctx, c, `mutation`+call+` { proposal { `+proposalFields+` } `+payloadFields+` } }`, variables, func(p payload) {
			a.out.line("%s is %s: %s.", p.Proposal.ID, words(p.Proposal.Status), p.Proposal.Summary)
			if p.Revision != nil {
				a.out.line("Committed revision %d.", *p.Revision)
			}
		})
	})
	return command
}

const proposeMutation = `mutation($changes: [ChangeInput!]!, $message: String!, $diff: Boolean! = false) {
	proposeChanges(changes: $changes, message: $message) { proposal { ` + proposalFields + ` ` + changeFields + ` } ` + payloadFields + ` }
}`

// describeProposed tells of a proposal that has just been made. There is none for a folder that changes nothing.
func (a *app) describeProposed(p payload) {
	if p.Proposal == nil {
		a.out.line("No changes.")
		return
	}
	a.out.changes(p.Proposal.Changes, "")
	a.out.line("Proposed %s. Nothing changes until it is approved.", p.Proposal.ID)
}

// treatNoChangeAsSuccess lets a pipeline propose a folder after every commit, as it can apply one.
func treatNoChangeAsSuccess(answer *client.Answer[payload]) {
	refusals := answer.Value.UserErrors
	if len(refusals) == 1 && refusals[0].Code == string(policies.Invalid) && slices.Equal(refusals[0].Field, []string{"changes"}) {
		answer.Value.UserErrors = nil
		answer.JSON = []byte(`{"proposal": null, "revision": null, "userErrors": [], "warnings": []}`)
	}
}

// mentionProposing adds, to a refusal for lack of a role, how to ask instead.
func mentionProposing(p *payload, how string) {
	if last := len(p.UserErrors) - 1; last >= 0 && p.UserErrors[last].Code == string(policies.Forbidden) {
		p.UserErrors[last].Message += "; to ask someone who may, " + how
	}
}
