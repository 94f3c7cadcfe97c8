"""The experiments of Huang, Ming and Song, An Efficient Online-Offline Method for Elliptic Homogenization
Problems. As there, Q counts the sampling mesh's divisions and N the online mesh's, m is the degree of the
fit, l that of the finite elements, and L the size of a cell in periods.
"""
