package cli

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

type label struct{ Key, Value string }

func labelList(labels []label) string {
	texts := make([]string, len(labels))
	for i, l := range labels {
		texts[i] = l.Key + "=" + l.Value
	}
	return strings.Join(texts, ", ")
}

// edge is a connection as far as it is shown: how many, and the first ids.
type edge struct {
	TotalCount int
	Nodes      []named
}

func (e edge) String() string {
	ids := make([]string, len(e.Nodes))
	for i, node := range e.Nodes {
		ids[i] = node.ID
	}
	if more := e.TotalCount - len(ids); more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(ids, ", "), more)
	}
	return strings.Join(ids, ", ")
}

// owner has the fields of all three kinds.
type owner struct {
	ID, Name, Description, Enforcement string
	Revision                           int
	Labels                             []label
	Stacks, Systems, Users             edge
	Selectors                          []policies.Selector
	ExceptionNames                     []string
	Modules, MetadataModules           []struct{ Path string }
	Warnings                           []problem
	Features                           struct{ Exceptions []exception }
}

const edgeFields = `{ totalCount nodes { id } }`

// ownerViews say what to list and what to show of each kind.
var ownerViews = map[policies.Kind]struct {
	listed, shown, example string
	heading                []string
	cells                  func(owner) []string
}{
	policies.System: {
		listed: `labels { key value } stacks(first: 10) ` + edgeFields, example: "employee-portal",
		shown:   `labels { key value } stacks ` + edgeFields + ` metadataModules { path } features { exceptions { ` + exceptionFields + ` } }`,
		heading: []string{"STACKS", "LABELS"},
		cells:   func(o owner) []string { return []string{o.Stacks.String(), labelList(o.Labels)} },
	},
	policies.Stack: {
		listed: `enforcement systems { totalCount }`, example: "production",
		shown:   `enforcement exceptionNames selectors { allSystems include { key values } exclude { key values } } systems ` + edgeFields,
		heading: []string{"ENFORCEMENT", "SYSTEMS"},
		cells:   func(o owner) []string { return []string{words(o.Enforcement), strconv.Itoa(o.Systems.TotalCount)} },
	},
	policies.Library: {
		listed: `users { totalCount }`, shown: `users ` + edgeFields, example: "acme",
		heading: []string{"USERS"},
		cells:   func(o owner) []string { return []string{strconv.Itoa(o.Users.TotalCount)} },
	},
}

// withList makes a command that lists when given no subcommand, or `list`.
func withList(parent *cobra.Command, lister func() *cobra.Command, others ...*cobra.Command) *cobra.Command {
	same := lister()
	parent.Args = same.Args
	parent.RunE = same.RunE
	parent.Flags().AddFlagSet(same.Flags())
	parent.AddCommand(append(others, lister())...)
	var examples []string
	for _, sub := range parent.Commands() {
		examples = append(examples, sub.Example)
	}
	parent.Example = strings.Join(examples, "\n")
	return parent
}

func (a *app) owners(kind policies.Kind) *cobra.Command {
	plural := kind.Folder()
	show := &cobra.Command{
		Use: "show ID", Short: "Show one " + string(kind), Example: fmt.Sprintf("  overrule %s show %s", plural, ownerViews[kind].example),
		Args: takes(1, 1), ValidArgsFunction: a.completeID(kind),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			return a.showOwner(ctx, c, kind, args[0])
		}),
	}
	parent := &cobra.Command{Use: plural, Aliases: []string{string(kind)}, Short: "List and show " + plural}
	return withList(parent, func() *cobra.Command { return a.listOwners(kind) }, show)
}

func (a *app) listOwners(kind policies.Kind) *cobra.Command {
	plural := kind.Folder()
	view := ownerViews[kind]
	command := &cobra.Command{Use: "list", Aliases: []string{"ls"}, Short: "List the " + plural, Example: "  overrule " + plural + " list --json", Args: takes(0, 0)}
	search := command.Flags().String("search", "", "only those whose id or name holds this `text`")
	var labels []string
	declared := ""
	passed := ""
	if kind == policies.System {
		command.Flags().StringArrayVar(&labels, "label", nil, "only those with this label: `KEY=GLOB`, or just KEY; may be repeated")
		command.Example += "\n  overrule systems list --label environment=production"
		declared = ", $matching: SelectorInput"
		passed = ", matching: $matching"
	}
	command.RunE = a.remotely(func(ctx context.Context, c *client.Client, _ []string) error {
		variables := client.Variables{"search": *search}
		if len(labels) > 0 {
			variables["matching"] = selectorOf(labels)
		}
		nodes, err := client.List[owner](ctx, c, fmt.Sprintf(`query($search: String, $after: String%s) {
			%s(search: $search, after: $after%s) { nodes { id name %s } %s } }`, declared, plural, passed, view.listed, pageFields), variables, 0)
		if err != nil {
			return err
		}
		return list(a, nodes, append([]string{"ID", "NAME"}, view.heading...), func(o owner) []string {
			return append([]string{o.ID, o.Name}, view.cells(o)...)
		})
	})
	return command
}

func selectorOf(labels []string) (selector policies.Selector) {
	for _, text := range labels {
		key, value, hasValue := strings.Cut(text, "=")
		requirement := policies.Requirement{Key: key}
		if hasValue {
			requirement.Values = []string{value}
		}
		selector.Include = append(selector.Include, requirement)
	}
	return selector
}

func listIDs(ctx context.Context, c *client.Client, kind policies.Kind, search string) (ids []string, err error) {
	nodes, err := client.List[named](ctx, c, fmt.Sprintf(`query($search: String, $after: String) {
		%s(search: $search, after: $after) { nodes { id } %s } }`, kind.Folder(), pageFields), client.Variables{"search": search}, 0)
	for _, node := range nodes {
		ids = append(ids, node.Value.ID)
	}
	return ids, err
}

// completeID completes a command's first argument from the server.
func (a *app) completeID(kind policies.Kind) cobra.CompletionFunc {
	return func(command *cobra.Command, args []string, typed string) (ids []cobra.Completion, _ cobra.ShellCompDirective) {
		ctx, cancel := context.WithTimeout(command.Context(), 2*time.Second)
		defer cancel()
		if c, err := a.client(); err == nil && len(args) == 0 {
			ids, _ = listIDs(ctx, c, kind, typed) // with no server there is nothing to offer
		}
		return slices.DeleteFunc(ids, func(id string) bool { return !strings.HasPrefix(id, typed) }), cobra.ShellCompDirectiveNoFileComp
	}
}

// notFound names the nearest id, of some kinds, to one that the server does not have.
func notFound(ctx context.Context, c *client.Client, what, id string, kinds ...policies.Kind) error {
	var known []string
	for _, kind := range kinds {
		ids, err := listIDs(ctx, c, kind, "")
		if err != nil {
			return err
		}
		known = append(known, ids...)
	}
	return policies.Errorf(policies.NotFound, "there is no %s %q%s", what, id, policies.DidYouMean(id, slices.Values(known)))
}

func (a *app) showOwner(ctx context.Context, c *client.Client, kind policies.Kind, id string) error {
	answer, err := client.Field[*owner](ctx, c, fmt.Sprintf(`query($id: ID!) {
		%s(id: $id) { id name description revision modules { path } warnings { code message %s } %s } }`,
		kind, locationFields, ownerViews[kind].shown), client.Variables{"id": id})
	switch {
	case err != nil:
		return err
	case answer.Value == nil:
		return notFound(ctx, c, string(kind), id, kind)
	case a.asJSON:
		return printJSON(a.out, answer)
	}
	o := answer.Value
	row := func(name string, values ...string) {
		for _, value := range slices.DeleteFunc(values, func(v string) bool { return v == "" }) {
			a.out.line("%s %s", dim(fmt.Sprintf("%-12s", name)), value)
			name = ""
		}
	}
	a.out.line("%s %s", string(kind), bold(o.ID))
	row("name", o.Name)
	row("description", strings.Split(o.Description, "\n")...)
	row("revision", strconv.Itoa(o.Revision))
	row("enforcement", words(o.Enforcement))
	row("labels", labelList(o.Labels))
	row("selectors", each(o.Selectors, describeSelector)...)
	row("stacks", o.Stacks.String())
	row("systems", o.Systems.String())
	row("users", o.Users.String())
	row("looks for", o.ExceptionNames...)
	row("exceptions", each(o.Features.Exceptions, func(e exception) string { return e.Name + " (" + e.state() + ")" })...)
	path := func(m struct{ Path string }) string { return m.Path }
	row("modules", each(o.Modules, path)...)
	row("metadata", each(o.MetadataModules, path)...)
	row("warnings", each(o.Warnings, func(p problem) string { return p.in(nil) + " [" + p.Code + "]" })...)
	return nil
}

func each[T any](items []T, describe func(T) string) []string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = describe(item)
	}
	return texts
}

func describeSelector(s policies.Selector) string {
	text := strings.Join(each(s.Include, policies.Requirement.String), " and ")
	if s.AllSystems {
		text = "every system"
	} else if text == "" {
		text = "nothing"
	}
	if len(s.Exclude) > 0 {
		text += ", except " + strings.Join(each(s.Exclude, policies.Requirement.String), " or ")
	}
	return text
}
