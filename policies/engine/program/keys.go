package program

import "hash/crc32"

// Key lets the decision log name a stack's rule, and still mean it after lines have moved. It is stored, so it may never change.
type Key struct {
	// Text is a hash of the rule without its layout and comments.
	Text uint32
	// Title is a hash of its title, or 0 unless it is the only rule with that title. It carries a rule's counts over an edit.
	Title uint32
}

// giveKeys is called with a stack's rules in the order written, and the text of each.
func giveKeys(rules []*Rule, texts map[*Rule]string) {
	titled := map[string]int{}
	for _, rule := range rules {
		titled[rule.Title]++
	}
	copies := map[string]uint32{}
	for _, rule := range rules {
		text := texts[rule]
		rule.Key.Text = crc32.ChecksumIEEE([]byte(text)) + copies[text]
		copies[text]++
		if rule.Title != "" && titled[rule.Title] == 1 {
			rule.Key.Title = crc32.ChecksumIEEE([]byte(rule.Title))
		}
	}
}
