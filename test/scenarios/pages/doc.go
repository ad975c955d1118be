// Package pages holds the tests that use each role's web pages in Chromium.
// With POTLUCK_SCREENSHOTS set to a folder, they also save a picture of each page there.
package pages
