# Microseconds a simulated trial in rpact, for designs of the size of the two case studies.
suppressMessages(library(rpact))
each <- function(n, simulate) {
  simulate(20)
  1e6 * system.time(simulate(n))[["elapsed"]] / n
}
survival <- each(10000, function(n) {
  getSimulationSurvival(
    getDesignGroupSequential(kMax = 3, informationRates = c(0.4, 0.6, 1), typeOfDesign = "noEarlyEfficacy"),
    lambda2 = log(2) / 7.5, hazardRatio = 0.7, directionUpper = FALSE, allocation1 = 2, allocation2 = 1,
    dropoutRate1 = 0.05, dropoutRate2 = 0.05, accrualTime = c(0, 12), maxNumberOfSubjects = 420,
    plannedEvents = c(116, 174, 290), maxNumberOfIterations = n, seed = 1
  )
})
arms <- each(500, function(n) {
  getSimulationMultiArmMeans(
    getDesignInverseNormal(kMax = 3, informationRates = c(0.3, 0.5, 1), typeOfDesign = "noEarlyEfficacy"),
    activeArms = 3, typeOfShape = "userDefined", effectMatrix = matrix(c(8, 8, 8), 1), stDev = 20,
    typeOfSelection = "best", intersectionTest = "Simes", plannedSubjects = c(41, 68, 135),
    maxNumberOfIterations = n, seed = 1
  )
})
cat(survival, arms, as.character(packageVersion("rpact")))
