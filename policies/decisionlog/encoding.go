package decisionlog

import (
	"encoding/binary"
	"errors"
	"strings"
	"time"

	"overrule/policies"
	"overrule/policies/engine"
)

// A record is stored as its fields in order: numbers as varints, and texts and
// lists after their length. The log's format version covers this.

// revisionIDMark comes before a record's revision id, which format 1 lacks. It is a way of writing zero that no length uses.
const revisionIDMark = "\x80\x00"

// rulesMark is another such zero. It follows the revision id, before the rules, in a record that has any.
const rulesMark = "\x80\x80\x00"

func (r *Record) appendRules(out []byte) []byte {
	if len(r.Rules) == 0 {
		return out
	}
	out = binary.AppendUvarint(append(out, rulesMark...), uint64(len(r.Rules)))
	for _, use := range r.Rules {
		var waived int64
		if use.IsWaived {
			waived = 1
		}
		out = appendText(out, use.Stack)
		out = binary.AppendVarint(out, int64(use.Key.Text))
		out = binary.AppendVarint(out, int64(use.Key.Title))
		out = binary.AppendVarint(out, waived)
	}
	return out
}

func appendText[T ~string | ~[]byte](out []byte, text T) []byte {
	out = binary.AppendUvarint(out, uint64(len(text)))
	return append(out, text...)
}

func appendTexts(out []byte, texts []string) []byte {
	out = binary.AppendUvarint(out, uint64(len(texts)))
	for _, text := range texts {
		out = appendText(out, text)
	}
	return out
}

func (r *Record) appendTo(out []byte) []byte {
	out = appendText(append(out, revisionIDMark...), r.RevisionID)
	out = r.appendRules(out)
	out = appendText(out, r.ID)
	out = appendText(out, r.System)
	out = binary.AppendVarint(out, int64(r.Revision))
	out = binary.AppendVarint(out, r.Time.UnixNano())
	out = appendText(out, r.Reason)
	out = appendText(out, r.Subject)
	out = appendText(out, r.Agent)
	out = binary.AppendUvarint(out, uint64(len(r.Stacks)))
	for _, s := range r.Stacks {
		out = appendText(out, s.Stack)
		out = appendText(out, s.Verdict)
		out = appendText(out, s.Monitored)
	}
	out = appendTexts(out, r.Waivers)
	out = appendTexts(out, r.Masked)
	out = appendText(out, r.Input)
	return appendText(out, r.Response)
}

var errDamaged = errors.New("a block of the decision log is damaged")

// decoder cuts its texts out of one copy of the block, so reading allocates little.
type decoder struct {
	bytes   []byte
	text    string
	at      int
	damaged bool
}

func (d *decoder) number() int64 {
	value, n := binary.Varint(d.bytes[d.at:])
	if n <= 0 {
		d.damaged = true
		return 0
	}
	d.at += n
	return value
}

// length reads a count of bytes or of items, neither of which can exceed what is left.
func (d *decoder) length() int {
	value, n := binary.Uvarint(d.bytes[d.at:])
	if n <= 0 || value > uint64(len(d.bytes)-d.at-n) {
		d.damaged = true
		return 0
	}
	d.at += n
	return int(value)
}

func (d *decoder) span() (from, to int) {
	n := d.length()
	d.at += n
	return d.at - n, d.at
}

func (d *decoder) string() string {
	from, to := d.span()
	return d.text[from:to]
}

func (d *decoder) json() []byte {
	from, to := d.span()
	return d.bytes[from:to:to]
}

func (d *decoder) strings() (texts []string) {
	for range d.length() {
		texts = append(texts, d.string())
	}
	return texts
}

func (d *decoder) rules() []engine.RuleUse {
	if !strings.HasPrefix(d.text[d.at:], rulesMark) {
		return nil
	}
	d.at += len(rulesMark)
	var uses []engine.RuleUse
	for range d.length() {
		use := engine.RuleUse{Stack: d.string()}
		use.Key.Text = uint32(d.number())
		use.Key.Title = uint32(d.number())
		use.IsWaived = d.number() == 1
		uses = append(uses, use)
	}
	return uses
}

func decodeRecords(block []byte) ([]*Record, error) {
	d := &decoder{bytes: block, text: string(block)}
	var records []*Record
	for d.at < len(block) && !d.damaged {
		r := &Record{}
		if strings.HasPrefix(d.text[d.at:], revisionIDMark) {
			d.at += len(revisionIDMark)
			r.RevisionID = d.string()
		}
		r.Rules = d.rules()
		r.ID = d.string()
		r.System = d.string()
		r.Revision = int(d.number())
		r.Time = time.Unix(0, d.number()).UTC()
		r.Reason = policies.Reason(d.string())
		r.Subject = d.string()
		r.Agent = d.string()
		r.Stacks = make([]StackVerdict, d.length())
		for i := range r.Stacks {
			r.Stacks[i].Stack = d.string()
			r.Stacks[i].Verdict = policies.Verdict(d.string())
			r.Stacks[i].Monitored = policies.Verdict(d.string())
		}
		r.Waivers = d.strings()
		r.Masked = d.strings()
		r.Input = d.json()
		r.Response = d.json()
		records = append(records, r)
	}
	if d.damaged {
		return nil, errDamaged
	}
	return records, nil
}
