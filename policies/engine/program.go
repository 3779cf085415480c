package engine

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// program is one owner's policy, compiled, with the queries that a decision asks of it.
type program struct {
	compiler         *ast.Compiler
	enforce, monitor []*query
	notify, mask     *query
	transform        *query
	rules            []*rule // of enforce and monitor
	needs            facts   // of all the queries
	inputs           []address
	borrows          bool // it calls functions of the system, so it cannot run alone
}

// query asks for one document.
type query struct {
	address address
	body    ast.Body
	place   *policies.Location // of its first rule
	isSet   bool               // its rules can make nothing but a set
}

const resultVar, truthVar = ast.Var("__result__"), ast.Var("__truth__")

func newQuery(document address) *query {
	return &query{address: document, body: ast.NewBody(ast.Equality.Expr(ast.NewTerm(document.ref()), ast.NewTerm(resultVar)))}
}

// rule is one enforce or monitor rule, kept so that an explanation can run it alone.
type rule struct {
	compiled *ast.Rule
	set      *query
	monitor  bool
	title    string
	place    *policies.Location
	written  []*ast.Location // its expressions, as the author wrote them
	alone    ast.Body
	direct   operand
	lookups  lookups
}

// newProgram picks an owner's entry points out of a compilation.
func newProgram(owner *policies.Owner, l *linker) *program {
	p := &program{compiler: l.runtime(), borrows: len(l.borrowed) > 0}
	var roots []*ast.Rule
	ask := func(document address) *query {
		rules := l.rulesAt(document)
		if len(rules) == 0 {
			return nil
		}
		roots = append(roots, rules...)
		q := newQuery(document)
		q.place = locate(rules[0].Location)
		q.isSet = rules[0].Head.RuleKind() == ast.MultiValue && rules[0].Ref().Equal(document.ref())
		return q
	}
	for _, pkg := range decisionPackages(owner, l) {
		for i, sets := range []*[]*query{&p.enforce, &p.monitor} {
			document := pkg.child([]string{"enforce", "monitor"}[i])
			if l.isOnlyPackages(document) {
				continue
			}
			if set := ask(document); set != nil {
				*sets = append(*sets, set)
				p.addRules(l, set, sets == &p.monitor)
			}
		}
	}
	notifications := home(owner)
	if owner.Kind == policies.System {
		p.transform, notifications = ask(transformAddress), address{"metadata", owner.ID}
	}
	deciding := l.rules.reach(roots)
	p.inputs = deciding.inputs
	if transformAddress.overlapsAny(deciding.reads) {
		p.inputs = []address{{}} // the transform's value may hold the whole request
	}
	p.notify = ask(notifications.child("notifications", "notify"))
	p.mask = ask(home(owner).child("system", "log", "mask"))
	p.needs = l.rules.reach(roots)
	p.needs.inputs = nil
	slices.SortStableFunc(p.rules, func(a, b *rule) int { return a.compiled.Location.Compare(b.compiled.Location) })
	return p
}

// decisionPackages are a stack's policy, or a system's and those one level below it.
func decisionPackages(owner *policies.Owner, l *linker) []address {
	packages := []address{home(owner).child("policy")}
	if node := l.compiler.RuleTree.Find(packages[0].ref()); node != nil && owner.Kind == policies.System {
		for _, key := range node.Sorted {
			name, ok := key.(ast.String)
			if pkg := packages[0].child(string(name)); ok && len(node.Child(key).Values) == 0 && (!isDecisionSet(string(name)) || l.isOnlyPackages(pkg)) {
				packages = append(packages, pkg)
			}
		}
	}
	return packages
}

// isOnlyPackages tells `package policy.monitor` from the rule monitor in `package policy`.
func (l *linker) isOnlyPackages(document address) bool {
	return !slices.ContainsFunc(l.rulesAt(document), func(rule *ast.Rule) bool {
		return !addressOf(rule.Module.Package.Path).within(document...)
	})
}

func (p *program) addRules(l *linker, set *query, monitor bool) {
	for _, name := range slices.Sorted(maps.Keys(l.modules)) {
		source := l.modules[name]
		if !source.pkg().overlaps(set.address) {
			continue
		}
		named := titles(source.syntax)
		for i, compiled := range l.compiler.Modules[name].Rules {
			if len(compiled.Head.Args) > 0 || !ruleAddress(compiled).overlaps(set.address) {
				continue
			}
			r := &rule{compiled: compiled, set: set, monitor: monitor, title: named[compiled.Location.Row], lookups: l.rules.lookupsOf(compiled)}
			for _, expr := range source.syntax.Rules[i].Body {
				r.written = append(r.written, expr.Location)
			}
			r.place, r.alone = locate(compiled.Location), r.bodyAlone()
			if r.alone != nil {
				r.direct = newDirect(r.alone, p.compiler.RuleTree)
			}
			p.rules = append(p.rules, r)
		}
	}
}

// bodyAlone returns a query that binds resultVar to each decision that this
// rule alone adds. It is nil unless the rule adds them one by one.
func (r *rule) bodyAlone() ast.Body {
	head, below := r.compiled.Head, r.compiled.Ref()
	below = below[min(len(below), len(r.set.address)+1):]
	bind := func(name ast.Var, term *ast.Term) *ast.Expr {
		expr := ast.Equality.Expr(ast.NewTerm(name), term)
		expr.Location = head.Location
		return expr
	}
	body := slices.Clone(r.compiled.Body)
	switch {
	case len(ruleAddress(r.compiled)) < len(r.set.address) || r.compiled.Else != nil:
		return nil
	case len(below) == 0 && head.RuleKind() == ast.MultiValue:
		return append(body, bind(resultVar, head.Key))
	case len(below) == 1 && head.RuleKind() == ast.SingleValue:
		return append(body, bind(resultVar, below[0]), bind(truthVar, head.Value))
	}
	return nil
}
