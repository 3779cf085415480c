package remedy

import (
	"cmp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"overrule/policies/engine"
	"overrule/policies/engine/source"
)

// A model may have thousands of groups and roles, and a search has few drafts. So it goes by leads, of which these are the best first.
type lead int

const (
	byEntries    lead = iota // the role's own entries allow the request, or deny it
	byTrace                  // the rule worked with the name
	byRego                   // the name is written somewhere in the Rego, or the role has an entry for the request that may not be what is needed
	byAttributes             // the Rego has the values of some of the group's attributes
	noLead
)

// movesInModel returns the moves that a lead points to, and a few others. Whether one of those
// others works would tell of the rules, so there are none unless the viewer may read all of them.
func (s *search) movesInModel(model *model, decision *engine.Decision, layers []*engine.Layer, blocking obstacle, texts []string) (likely, others []Remedy) {
	if !slices.ContainsFunc(layers, decision.MayReadModel) {
		return nil, nil
	}
	isAllReadable := !slices.ContainsFunc(layers, func(l *engine.Layer) bool { return !decision.IsWhollyRead(l, s.Reads) })
	if !isAllReadable {
		texts = nil // a loop goes through every name, and the one that works would be the secret
	}
	rego := s.readableRego(layers)
	candidates := model.moves()
	for _, c := range candidates {
		c.lead = leadTo(c, blocking, texts, rego)
		if c.lead == noLead {
			c.followAttributes(rego)
		}
		if blocking.rule == nil && !c.isRemoval && !c.allows {
			c.breadth += regoReach
		}
		// Of two that give the same by their roles, a group may bring more roles, or mean more to the Rego.
		c.breadth += tieBreak * float64(max(0, len(c.names)-2))
		if c.lead == byEntries && isWritten(rego, c.names[0]) {
			c.breadth += tieBreak
		}
	}
	slices.SortStableFunc(candidates, func(a, b *candidate) int {
		return cmp.Or(cmp.Compare(a.lead, b.lead), cmp.Compare(b.attributesWritten, a.attributesWritten), cmp.Compare(a.breadth, b.breadth))
	})

	const mostLikely, mostOthers = 16, 8
	var followed []*candidate
	for _, c := range candidates {
		switch {
		case c.lead != noLead && len(likely) < mostLikely:
			likely = appendMove(likely, c.move())
			followed = append(followed, c)
		case isAllReadable && len(others) < mostOthers:
			others = appendMove(others, c.move())
		}
	}
	return append(likely, together(followed)...), others
}

// together returns several moves as one option. A subject may come by a denial in several ways, or need
// several groups at once, and then no one move changes anything. The weaker leads may spoil what the others do, so each is tried without them too.
func together(candidates []*candidate) (options []Remedy) {
	for _, isRemoval := range []bool{true, false} {
		var moves Remedy
		for _, level := range []lead{byEntries, byTrace, byRego} {
			before := len(moves)
			for _, c := range candidates {
				// One role that allows the request by its entries is as good as several.
				isWanted := c.isRemoval == isRemoval && c.lead == level && (isRemoval || !c.allows)
				if !isWanted || len(moves) == mostMoves {
					continue
				}
				if move := c.move(); move != nil {
					moves = append(moves, move)
				}
			}
			if len(moves) > max(1, before) {
				options = append(options, slices.Clone(moves))
			}
		}
	}
	return options
}

func (s *search) readableRego(layers []*engine.Layer) string {
	var rego strings.Builder
	for _, l := range layers {
		for _, module := range l.Modules {
			if s.Reads(l.ID) && !module.IsTest() {
				rego.WriteString(module.Source)
			}
		}
	}
	return rego.String()
}

func leadTo(c *candidate, blocking obstacle, texts []string, rego string) lead {
	isTraced := func(name string) bool { return slices.Contains(texts, name) }
	isNamed := func(name string) bool { return isWritten(rego, name) }
	switch {
	case blocking.rule == nil && c.allows && !c.denies, blocking.rule != nil && c.liftsDenial:
		return byEntries
	case slices.ContainsFunc(c.names, isTraced):
		return byTrace
	case (blocking.rule == nil && (c.allows || c.liftsDenial)) || slices.ContainsFunc(c.names, isNamed):
		return byRego
	}
	return noLead
}

// isWritten finds staff in "staff" and in groups.staff, and not in groups.staffing.
func isWritten(rego, name string) bool {
	for _, after := range strings.Split(rego, "."+name)[1:] {
		if next, _ := utf8.DecodeRuneInString(after); next != '_' && !unicode.IsLetter(next) && !unicode.IsDigit(next) {
			return true
		}
	}
	return strings.Contains(rego, source.Quote(name))
}

func (c *candidate) followAttributes(rego string) {
	for _, value := range c.attributes {
		if strings.Contains(rego, source.Quote(value)) {
			c.lead = byAttributes
			c.attributesWritten++
		}
	}
}

func appendMove(options []Remedy, move *Move) []Remedy {
	if move == nil {
		return options
	}
	return append(options, Remedy{move})
}
