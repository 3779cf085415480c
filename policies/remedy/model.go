package remedy

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/library"
	"overrule/policies/phrase"
)

// model is a system's object model, as it bears on one request.
type model struct {
	system                    *policies.Owner
	index                     *library.Index
	subject, action, resource string
	groups, roles             []string           // the subject's
	held                      map[pair]bool      // what its roles allow
	breadths                  map[string]float64 // by lists of roles
}

func newModel(ctx context.Context, denial *engine.Decision, reads engine.Reader) *model {
	text := func(field string) string {
		value, _ := policies.Field(denial.Input(), field).(ast.String)
		return string(value)
	}
	index := denial.Directory(ctx, reads)
	if index == nil || text("subject") == "" {
		return nil
	}
	m := &model{system: denial.System.Owner, index: index, subject: text("subject"), action: text("action"), resource: text("resource"), breadths: map[string]float64{}}
	m.groups, m.roles = index.GroupsOf(m.subject), index.RolesOf(m.subject)
	m.held = map[pair]bool{}
	for _, role := range m.roles {
		breadthBeyond(m.held, nil, index.Model().At("roles", role).Value())
	}
	return m
}

// candidate is a move that has yet to be worked out.
type candidate struct {
	names                       []string // the group and the roles that it concerns
	attributes                  []string // the group's, those that are text
	isRemoval                   bool
	attributesWritten           int // how many of its attributes the Rego has
	breadth                     float64
	allows, denies, liftsDenial bool // by the roles' own entries
	lead                        lead
	move                        func() *Move
}

// moves returns each way to give the subject one more group or role, or to take one away.
func (m *model) moves() (moves []*candidate) {
	kind, _ := m.index.Identify(m.subject)
	for _, group := range m.index.Model().At("groups").Keys() {
		switch isMember := slices.Contains(m.groups, group); {
		case kind == library.Group: // groups do not nest
		case !isMember:
			moves = append(moves, m.joining(group))
		default:
			moves = append(moves, m.leaving(group))
		}
	}
	for _, role := range m.index.Roles() {
		if slices.Contains(m.roles, role) {
			moves = append(moves, m.unbinding(role))
		} else {
			moves = append(moves, m.binding(role))
		}
	}
	// A second role that allows the request adds nothing to the first.
	if m.anyCovers(m.roles, "allow") {
		for _, move := range moves {
			move.allows = false
		}
	}
	return moves
}

func (m *model) anyCovers(roles []string, side string) bool {
	return slices.ContainsFunc(roles, func(role string) bool {
		return library.RoleCovers(m.index.Model().At("roles", role).Value(), side, m.action, m.resource)
	})
}

func (m *model) breadthOf(names ...string) float64 {
	key := strings.Join(names, "\x00")
	if _, isKnown := m.breadths[key]; !isKnown {
		seen := map[pair]bool{}
		for _, name := range names {
			m.breadths[key] += breadthBeyond(seen, m.held, m.index.Model().At("roles", name).Value())
		}
	}
	return m.breadths[key]
}

func (m *model) who() string {
	if kind, _ := m.index.Identify(m.subject); kind == library.Unknown && len(m.groups)+len(m.roles) == 0 {
		return phrase.Text(m.subject) + " (who is not yet in the model)"
	}
	return phrase.Text(m.subject)
}

func (m *model) joining(group string) *candidate {
	gained := slices.DeleteFunc(m.index.RolesOf(group), func(role string) bool { return slices.Contains(m.roles, role) })
	c := &candidate{names: append([]string{group}, gained...), breadth: m.breadthOf(gained...), allows: m.anyCovers(gained, "allow"), denies: m.anyCovers(gained, "deny")}
	c.attributes = m.attributesOf(group)
	c.move = func() *Move {
		summary := fmt.Sprintf("add %s to the group %s", m.who(), phrase.Text(group))
		if len(gained) > 0 {
			summary += ", which holds " + phrase.Named("role", gained)
		}
		return m.edit(summary, c.breadth, []string{"groups", group, "users"}, true)
	}
	return c
}

func (m *model) attributesOf(group string) (texts []string) {
	for _, value := range m.index.Model().At("groups", group).All() {
		if text, isText := value.(ast.String); isText {
			texts = append(texts, string(text))
		}
	}
	return texts
}

func (m *model) binding(role string) *candidate {
	c := &candidate{names: []string{role}, breadth: m.breadthOf(role), allows: m.anyCovers([]string{role}, "allow"), denies: m.anyCovers([]string{role}, "deny")}
	c.move = func() *Move {
		return m.edit(fmt.Sprintf("bind the role %s to %s", phrase.Text(role), m.who()), c.breadth, []string{"role_bindings", role, "subjects", "ids"}, true)
	}
	return c
}

func (m *model) leaving(group string) *candidate {
	lost := m.index.RolesOf(group)
	move := func() *Move {
		return m.edit(fmt.Sprintf("take %s out of the group %s", m.who(), phrase.Text(group)), removalBreadth, []string{"groups", group, "users"}, false)
	}
	return &candidate{names: append([]string{group}, lost...), isRemoval: true, breadth: removalBreadth, liftsDenial: m.anyCovers(lost, "deny"), move: move}
}

func (m *model) unbinding(role string) *candidate {
	move := func() *Move {
		return m.edit(fmt.Sprintf("unbind the role %s from %s", phrase.Text(role), m.who()), removalBreadth, []string{"role_bindings", role, "subjects", "ids"}, false)
	}
	return &candidate{names: []string{role}, isRemoval: true, breadth: removalBreadth, liftsDenial: m.anyCovers([]string{role}, "deny"), move: move}
}

// edit puts the subject into a stored list, or takes it out. It returns nil if that would change nothing, or cannot be written down.
func (m *model) edit(summary string, breadth float64, keys []string, isListed bool) *Move {
	// A remedy holds the whole list.
	const longest = 10_000
	path := append([]string{"object"}, keys...)
	stored := m.system.Data.At(path...).Value()
	items, isList := policies.Items(stored)
	subject := ast.StringTerm(m.subject)
	if (stored != nil && !isList) || len(items) >= longest || slices.Contains(path, "") || slices.ContainsFunc(items, subject.Equal) == isListed {
		return nil
	}
	items = slices.DeleteFunc(items, subject.Equal)
	if isListed {
		items = append(items, subject)
	}
	written := policies.FormatDataPath(path)
	change := policies.Change{ID: m.system.ID, Data: &policies.DataEdit{Path: path, Written: written, Value: ast.NewArray(items...)}}
	return &Move{summary: summary, change: change, target: written, breadth: breadth}
}
