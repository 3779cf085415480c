package sandbox

import (
	"errors"
	"fmt"
	"strings"
	"text/template"
	"text/template/parse"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
)

// A template is a program of its own, with loops and recursion, and OPA does not
// stop it at the deadline. So it is first rehearsed in a way that can be stopped.

const maxTemplateActions = 10_000

func withDryRun(render topdown.BuiltinFunc) topdown.BuiltinFunc {
	return func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		text := textOf(operands[0])
		if strings.Count(text, "{{")+strings.Count(text, "(") > maxTemplateActions {
			return halt(call, fmt.Sprintf("the template has more than %d actions", maxTemplateActions))
		}
		stage := &stage{cancel: call.Cancel}
		stage.rehearse(text, operands[1].Value)
		switch {
		case stage.isTooLarge():
			return halt(call, "the template would make more than "+policies.Bytes(MaxValueBytes))
		case stage.isLate():
			return stopped(call)
		}
		return render(call, operands, yield)
	}
}

// stage takes a template's output, and stops the template once it is too large or too late.
type stage struct {
	cancel topdown.Cancel
	bytes  int
}

func (s *stage) isTooLarge() bool { return s.bytes > MaxValueBytes }

func (s *stage) isLate() bool { return s.cancel != nil && s.cancel.Cancelled() }

func (s *stage) spend(bytes int) error {
	s.bytes += bytes
	if s.isTooLarge() || s.isLate() {
		return errors.New("stopped")
	}
	return nil
}

func (s *stage) Write(output []byte) (int, error) { return len(output), s.spend(len(output)) }

// rehearse leaves a template's own errors for OPA to find again.
func (s *stage) rehearse(text string, variables ast.Value) {
	parsed, err := template.New("template").Funcs(s.textFunctions()).Parse(text)
	if err != nil {
		return
	}
	for _, defined := range parsed.Templates() {
		addDeadlineChecks(defined.Root)
	}
	var values map[string]any
	if ast.As(variables, &values) == nil {
		_ = parsed.Execute(s, values)
	}
}

// textFunctions are those of a template's functions that make text, which need not reach the output.
func (s *stage) textFunctions() template.FuncMap {
	counted := func(makeText func(...any) string) func(...any) (string, error) {
		return func(arguments ...any) (string, error) {
			text := makeText(arguments...)
			return text, s.spend(len(text))
		}
	}
	printf := func(format string, arguments ...any) (string, error) {
		if err := s.spend(paddingIn(format)); err != nil {
			return "", err
		}
		text := fmt.Sprintf(format, arguments...)
		return text, s.spend(len(text))
	}
	return template.FuncMap{
		"printf":   printf,
		"print":    counted(fmt.Sprint),
		"println":  counted(fmt.Sprintln),
		"html":     counted(template.HTMLEscaper),
		"js":       counted(template.JSEscaper),
		"urlquery": counted(template.URLQueryEscaper),
	}
}

// addDeadlineChecks opens each block with an empty text, so that even an empty loop writes to the stage.
func addDeadlineChecks(block *parse.ListNode) {
	if block == nil {
		return
	}
	for _, node := range block.Nodes {
		var branches *parse.BranchNode
		switch node := node.(type) {
		case *parse.RangeNode:
			branches = &node.BranchNode
		case *parse.IfNode:
			branches = &node.BranchNode
		case *parse.WithNode:
			branches = &node.BranchNode
		default:
			continue
		}
		addDeadlineChecks(branches.List)
		addDeadlineChecks(branches.ElseList)
	}
	block.Nodes = append([]parse.Node{&parse.TextNode{NodeType: parse.NodeText}}, block.Nodes...)
}
