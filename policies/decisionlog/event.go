package decisionlog

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine"
)

// event is a record while it is being masked.
type event struct {
	record *Record
	graph  *engine.Graph
	system *engine.System
	input  ast.Value
	result ast.Value // parsed from record.Response only if masking needs it
	erased []string  // what an agent has removed already
	// isInHaste is set when others' entries wait for this one.
	isInHaste bool

	isResultParsed bool // and so record.Response may be out of date
	secrets        []string
	pointerBytes   int // in what has been added to record.Masked
}

// finish masks the event, and fills in its record. It reports false if a drop rule leaves it out.
func (e *event) finish(ctx context.Context) (isKept bool) {
	masks, isDropped := e.findMasks(ctx)
	if isDropped {
		return false
	}
	if len(masks) > 0 {
		e.mask(masks)
	}
	if len(e.record.Input) == 0 {
		e.record.Input = policies.AppendJSON(e.record.Input, e.input)
	}
	if subject, ok := policies.Field(e.input, "subject").(ast.String); ok {
		e.record.Subject = string(subject)
	}
	return true
}

// findMasks returns the default masks and those of the mask rules, unless a drop rule leaves the event out.
func (e *event) findMasks(ctx context.Context) (masks []mask, isDropped bool) {
	findDefaultMasks(e.input, []string{"input"}, &masks)
	const largestInHaste = 16 << 10 // looking for copies in more can be slow
	if e.isInHaste && len(masks) > 0 && policies.SizeUpTo(e.input, largestInHaste) > largestInHaste {
		masks = masksOfEverything()
	}
	if !e.graph.HasLogRules(e.system) {
		return masks, false
	}
	e.parseResult()
	rules, ok := e.graph.LogRules(ctx, e.system, e.document(), e.record.Time)
	// A drop rule could take what an agent has masked for something that the request lacked.
	if rules.Drop && len(e.record.Masked) == 0 {
		return nil, true
	}
	for i, rule := range rules.Masks {
		parsed, valid := parseMask(rule.Value)
		// An agent has applied the system's rules already, and its value for a secret is no secret.
		isApplied := i < rules.OwnMasks && parsed.value != nil && slices.Contains(e.record.Masked, pointerTo(parsed.path))
		if !isApplied {
			masks = append(masks, e.afterErasures(parsed)...)
		}
		ok = ok && valid
	}
	if !ok {
		return masksOfEverything(), false // what the mask would have named is unknown
	}
	return masks, false
}

func masksOfEverything() []mask { return []mask{{path: []string{"input"}}, {path: []string{"result"}}} }

// mask applies some masks, and then scrubs every copy of what they took out.
func (e *event) mask(masks []mask) {
	e.apply(masks)
	e.scrubCopies()
	if e.isResultParsed {
		e.record.Response = policies.AppendJSON(e.record.Response[:0], e.result)
	}
	slices.Sort(e.record.Masked)
	e.record.Masked = slices.Compact(e.record.Masked)
}

// noteMasked names only the input or the result once the list is long, since each pointer repeats all the keys above it.
func (e *event) noteMasked(path []string) {
	const mostPointerBytes = 64 << 10
	if e.pointerBytes > mostPointerBytes {
		path = path[:1]
	}
	pointer := pointerTo(path)
	e.pointerBytes += len(pointer)
	e.record.Masked = append(e.record.Masked, pointer)
}

// afterErasures fits a mask to arrays from which an agent has removed items. Their positions now mean
// other items, so a mask that the agent has applied is left out, and any other takes the whole array.
func (e *event) afterErasures(m mask) []mask {
	fitted := m
	for _, pointer := range e.erased {
		erased := splitPointer(pointer)
		array := erased[:len(erased)-1]
		if slices.Equal(erased, m.path) {
			return nil
		}
		if endsInIndex(erased) && len(m.path) > len(array) && slices.Equal(m.path[:len(array)], array) && endsInIndex(m.path[:len(erased)]) {
			fitted = mask{path: array}
		}
	}
	return []mask{fitted}
}

func (e *event) parseResult() {
	if !e.isResultParsed {
		e.result, _ = policies.ParseJSON(bytes.Clone(e.record.Response)) // it was just written
	}
	e.isResultParsed = true
}

// document is the input of a mask rule, as OPA gives it.
func (e *event) document() ast.Value {
	return ast.NewObject(
		policies.Item("decision_id", ast.String(e.record.ID)), policies.Item("path", ast.String("main/main")),
		policies.Item("timestamp", ast.String(e.record.Time.UTC().Format(time.RFC3339Nano))),
		policies.Item("input", cmp.Or(e.input, ast.NullValue)), policies.Item("result", cmp.Or(e.result, ast.NullValue)),
	)
}
