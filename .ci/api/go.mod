module github.com/potluck-cache/potluck

go 1.26.8
