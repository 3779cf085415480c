package lint

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

// Mention is one reference to data or to the input, with its imports and aliases spelt out.
type Mention struct {
	Path  paths.Path
	Place *policies.Location
	// From is the first key that is written at Place. A mistake in an earlier one is reported where that is written.
	From int
	// ParametersOf is the snippet that is given this document as its parameters, or nil.
	ParametersOf *library.Snippet
	// Use is what is done with this document at Place, or nil if this mention is there for its name.
	Use *Use

	direct paths.Path // the path before any rule that is only an alias was seen through
}

func (l *linter) readMentions(modules []*source.Module) {
	for _, module := range modules {
		for _, imported := range module.Syntax.Imports {
			l.mention(imported.Path, imported.Path, len(source.AsRef(imported.Path))-1, imported.Location)
		}
	}
	for _, r := range l.rules.all {
		if source.IsNamedLikeTest(r.Rule) {
			continue
		}
		r.eachName(func(term *ast.Term, written int) {
			l.mention(r.spellOut(term), r.resolve(term), written, term.Location)
		})
	}
}

func (l *linter) mention(direct, resolved *ast.Term, written int, at *ast.Location) {
	place := source.Locate(at)
	if place == nil {
		return
	}
	ref := source.AsRef(resolved)
	mention := Mention{Path: paths.Of(ref), Place: place, From: max(len(ref)-1-written, 0)}
	mention.direct, _ = dataPath(direct)
	if ref.HasPrefix(ast.InputRootRef) {
		l.input = append(l.input, mention)
	}
	if ref.HasPrefix(ast.DefaultRootRef) {
		l.data = append(l.data, mention)
	} else if mention.direct != nil { // a rule that stands for a literal, or for a part of the input
		l.data = append(l.data, Mention{Path: mention.direct, Place: place, From: max(len(mention.direct)-written, 0), direct: mention.direct})
	}
}

// isMentioned reports whether any of the owner's rules, other than tests, may use a document.
func (l *linter) isMentioned(document paths.Path) bool {
	return document.OverlapsAny(l.reads) || slices.ContainsFunc(l.data, func(m Mention) bool { return m.direct != nil && m.direct.Within(document...) })
}

// mentionsOfData returns those that Names can judge. They are kept for as long as the Rego is.
func (l *linter) mentionsOfData() (kept []Mention) {
	const most = 1000 // each is looked for again on every write
	for _, mention := range l.data {
		path := mention.Path
		isJudged := path.IsSystemOwned() || path.Within("metadata") || (l.owner.Kind != policies.System && path.Within(paths.Home(l.owner)...))
		// A name that a library lacks is an error, which leaves only its values to be judged.
		isJudged = isJudged || (path.Library() != "" && mention.Use != nil)
		if isJudged && len(kept) < most && (mention.From < len(path) || mention.ParametersOf != nil || mention.Use != nil) {
			mention.direct = nil
			kept = append(kept, mention)
		}
	}
	return kept
}

func (l *linter) checkMentions() {
	warnedOfDAS := map[string]bool{} // by file, since DAS's default files name the sample on every line
	for _, mention := range l.data {
		path := mention.Path
		part := library.DASOnlyAt(path)
		switch {
		case mention.Use != nil: // its name has a mention of its own
		case part != nil && mention.From < len(part.Path) && !warnedOfDAS[mention.Place.File]:
			warnedOfDAS[mention.Place.File] = true
			l.warnAt(library.DASOnlyCode, mention.Place, "%s. Until then, a decision that reads it is an ERROR", part.What)
		case (path.Within(paths.Main...) || link.IsEntry(path)) && path.OverlapsAny(l.reads):
			l.warnAt("ONLY_IN_TESTS", mention.Place, "%s is the whole decision, which only tests can ask for: in a decision it is undefined", path.Known())
		default:
			l.checkFixedKeys(mention)
			l.checkShortName(mention)
		}
	}
	for _, mention := range l.input {
		l.checkInputField(mention)
	}
}

// checkShortName is for a stack, whose `package policy.util` is not at data.policy.util: that is each system's.
func (l *linter) checkShortName(mention Mention) {
	path := mention.direct.Known()
	if l.owner.Kind != policies.Stack || mention.From > 1 || len(path) < 2 || path[0] != "policy" || source.IsDecisionSet(path[1]) {
		return
	}
	own := paths.Home(l.owner).Child(path...)
	if slices.ContainsFunc(l.rules.all, func(r *rule) bool { return r.path().Overlaps(own) }) {
		l.warnAt("READS_SYSTEM", mention.Place, "%s is the system's, which its owner writes; this stack's own is %s", path, own)
	}
}

const (
	unknownNameCode = "UNKNOWN_NAME"
	ownMetadata     = "data.metadata[data.self.metadata.system_id]"
)

// fixedKeys are the documents that the server makes, in which no other key can ever be.
var fixedKeys = []struct {
	document paths.Path
	keys     []string
	advice   string
}{
	{paths.Path{"self"}, []string{"metadata"}, "a system's labels and features are at " + ownMetadata},
	{paths.Path{"self", "metadata"}, []string{"system_id", "system_type"}, "a system's labels and features are at " + ownMetadata},
	{paths.Path{"metadata", paths.AnyKey}, []string{"labels", "features", "notifications"}, "exceptions, for one, are at " + ownMetadata + ".features.exceptions"},
	{paths.Path{"metadata", paths.AnyKey, "labels"}, []string{"labels"}, "the labels are one level further down, at " + ownMetadata + ".labels.labels"},
}

func (l *linter) checkFixedKeys(mention Mention) {
	path := mention.Path
	for _, fixed := range fixedKeys {
		depth := len(fixed.document)
		isWrittenHere := mention.From <= depth && depth < len(path)
		if !isWrittenHere || !fixed.document.Covers(path) || path[depth] == paths.AnyKey || slices.Contains(fixed.keys, path[depth]) {
			continue
		}
		advice := policies.DidYouMean(path[depth], slices.Values(fixed.keys))
		if advice == "" {
			advice = ": " + fixed.advice
		}
		l.warnAt(unknownNameCode, mention.Place, "%s is never defined%s", path[:depth+1], advice)
	}
	namesAnother := len(path) > 1 && path[0] == "metadata" && path[1] != paths.AnyKey && path[1] != l.owner.ID
	if namesAnother && mention.From <= 1 && l.owner.Kind == policies.System {
		l.warnAt(unknownNameCode, mention.Place, "%s is never defined: a system sees only its own metadata, at %s", path[:2], ownMetadata)
	}
}

var (
	usualFields = []string{"subject", "action", "resource"}
	// otherFields are a slip away from those, and yet are words that a request may have.
	otherFields = []string{"subjects", "actions", "resources", "auction", "faction"}
)

// checkInputField is sparing, since a request may be any JSON.
func (l *linter) checkInputField(mention Mention) {
	if mention.From > 0 || len(mention.Path) == 0 || slices.Contains(otherFields, strings.ToLower(mention.Path[0])) {
		return
	}
	field := mention.Path[0]
	meant := policies.SlipOf(field, slices.Values(usualFields))
	if meant == "" {
		return
	}
	// Callers may really send "Subject", which a transform then renames.
	if !strings.EqualFold(field, meant) || (l.readsField(meant) && len(l.rules.at(paths.Transform)) == 0) {
		l.warnAt(unknownNameCode, mention.Place, "a request seldom has the field %s; did you mean input.%s?", policies.Quote(field), meant)
	}
}

func (l *linter) readsField(field string) bool {
	return slices.ContainsFunc(l.input, func(mention Mention) bool { return mention.Path.Within(field) })
}
