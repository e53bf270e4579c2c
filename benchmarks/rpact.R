# rpact's version, and its microseconds for a simulated trial or for one group-sequential design.
# Arguments name the tasks to time; without any, all are timed.
suppressMessages(library(rpact))
cat(as.character(packageVersion("rpact")))
each <- function(task, n, simulate) {
  wanted <- commandArgs(trailingOnly = TRUE)
  if (length(wanted) == 0 || task %in% wanted) {
    simulate(20)
    cat("", task, 1e6 * system.time(simulate(n))[["elapsed"]] / n)
  }
}
each("survival", 10000, function(n) {
  getSimulationSurvival(
    getDesignGroupSequential(kMax = 3, informationRates = c(0.4, 0.6, 1), typeOfDesign = "noEarlyEfficacy"),
    lambda2 = log(2) / 7.5, hazardRatio = 0.7, directionUpper = FALSE, allocation1 = 2, allocation2 = 1,
    dropoutRate1 = 0.05, dropoutRate2 = 0.05, accrualTime = c(0, 12), maxNumberOfSubjects = 420,
    plannedEvents = c(116, 174, 290), maxNumberOfIterations = n, seed = 1
  )
})
each("arms", 500, function(n) {
  getSimulationMultiArmMeans(
    getDesignInverseNormal(kMax = 3, informationRates = c(0.3, 0.5, 1), typeOfDesign = "noEarlyEfficacy"),
    activeArms = 3, typeOfShape = "userDefined", effectMatrix = matrix(c(8, 8, 8), 1), stDev = 20,
    typeOfSelection = "best", intersectionTest = "Simes", plannedSubjects = c(41, 68, 135),
    maxNumberOfIterations = n, seed = 1
  )
})
each("stages", 500, function(n) {
  getSimulationMultiArmMeans(
    getDesignInverseNormal(kMax = 3, typeOfDesign = "asOF"),
    activeArms = 3, typeOfShape = "userDefined", effectMatrix = matrix(c(0.15, 0.25, 0.35), 1),
    typeOfSelection = "rBest", rValue = 2, intersectionTest = "Simes", plannedSubjects = c(50, 100, 150),
    maxNumberOfIterations = n, seed = 1
  )
})
each("sequential", 20, function(n) {
  for (repetition in seq_len(n)) {
    design <- getDesignGroupSequential(
      informationRates = c(0.4, 0.7, 1), typeOfDesign = "asOF", futilityBounds = c(0, 0.5)
    )
    getPowerMeans(design, alternative = c(0, 0.3), maxNumberOfSubjects = 400, normalApproximation = TRUE)
  }
})
each("customary", 20, function(n) {
  for (repetition in seq_len(n)) {
    design <- getDesignGroupSequential(
      informationRates = c(0.4, 0.7, 1), typeOfDesign = "asOF", beta = 0.2, typeBetaSpending = "bsOF"
    )
    getSampleSizeMeans(design, alternative = 0.3, normalApproximation = TRUE)
  }
})
