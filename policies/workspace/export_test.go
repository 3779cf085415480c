package workspace

// FindRemedies lets a test end a search without waiting for its deadline.
var FindRemedies = (*Decision).findRemedies
